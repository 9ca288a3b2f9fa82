"""A fit's summary: a string that a notebook shows as tables."""

from dataclasses import replace

from .content import summary_sections
from .render import as_html_fragment, as_text
from .view import View


class Summary(str):
    """Text with a notebook view."""

    _html = ""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        # These classes stop MathJax from typesetting a label between dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{self._html}</div>'


def summarise(view: View) -> Summary:
    """Describe a fit without searching again."""
    sections = summary_sections(replace(view, is_whole=False))
    summary = Summary(as_text(sections))
    summary._html = as_html_fragment(sections, "h4")
    return summary

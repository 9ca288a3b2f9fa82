"""Sections as plain text, Markdown or HTML."""

import html
import re
import textwrap
from collections.abc import Sequence
from importlib.resources import files

from ..._text import one_line
from .blocks import Block, Bullets, Code, Paragraph, Picture, Section, Table

# An underscore within a word is never emphasis. The last two stop text from becoming a link.
_MARKDOWN = re.compile(r"[\\`*\[\]|$~#&@^{]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")


def _aligned(table: Table, rows: Sequence[Sequence[str]]) -> list[list[str]]:
    widths = [max(3, *(len(cell) for cell in column)) for column in zip(*rows, strict=True)]
    return [
        [
            cell.ljust(widths[i]) if i < table.n_labels else cell.rjust(widths[i])
            for i, cell in enumerate(row)
        ]
        for row in rows
    ]


def _text_block(block: Block) -> str:
    def fill(text: str, first: str = "", later: str = "") -> str:
        return textwrap.fill(
            one_line(text),
            88,
            initial_indent=first,
            subsequent_indent=later,
            break_long_words=False,
            break_on_hyphens=False,
        )

    if isinstance(block, Bullets):
        return "\n".join(fill(item, "- ", "  ") for item in block.items)
    if isinstance(block, Table):
        rows = _aligned(
            block, [[one_line(cell) for cell in row] for row in (block.header, *block.rows)]
        )
        return "\n".join("    " + "  ".join(row) for row in rows)
    if isinstance(block, Picture | Code):  # a summary has neither
        return ""
    return fill(block.text, "Note: " if block.kind == "caution" else "")


def as_text(sections: Sequence[Section]) -> str:
    """For a terminal."""
    return "\n\n".join(
        "\n".join([title, "-" * len(title), *map(_text_block, blocks)])
        for title, blocks in sections
    )


def _escape_markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", one_line(text)).replace("<", "&lt;").replace(">", "&gt;")


def _lines(block: Code) -> str:
    return "\n".join(map(one_line, block.text.split("\n")))


def _markdown_block(block: Block, images: list[str]) -> str:
    if isinstance(block, Bullets):
        return "\n".join(f"- {_escape_markdown(item)}" for item in block.items)
    if isinstance(block, Table):
        rows = _aligned(
            block, [[_escape_markdown(cell) for cell in row] for row in (block.header, *block.rows)]
        )
        rule = [
            ("-" if i < block.n_labels else ":").rjust(len(cell), "-")
            for i, cell in enumerate(rows[0])
        ]
        return "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], rule, *rows[1:]))
    if isinstance(block, Picture):
        from .pictures import data_uri  # imports matplotlib

        images.append(f"[figure-{len(images) + 1}]: {data_uri(block.figure, 'png')}")
        return f"![Figure {len(images)}][figure-{len(images)}]\n\n{_escape_markdown(block.caption)}"
    if isinstance(block, Code):
        fence = "`" * max(3, *(len(run) + 1 for run in re.findall("`*", block.text)))
        return f"{fence}{block.language}\n{_lines(block)}\n{fence}"
    form = {"lead": "**{}**", "caution": "> **Note.** {}"}.get(block.kind, "{}")
    return form.format(_escape_markdown(block.text))


def as_markdown(title: str, sections: Sequence[Section]) -> str:
    """One file, with the images' data at its end."""
    parts, images = [f"# {_escape_markdown(title)}"], list[str]()
    for heading, blocks in sections:
        parts += [f"## {heading}", *(_markdown_block(block, images) for block in blocks)]
    return "\n\n".join(parts + images) + "\n"


def _escape_html(text: str) -> str:
    return html.escape(one_line(text))


def _html_row(cells: Sequence[str], tag: str, n_labels: int) -> str:
    kinds = ("label" if i < n_labels else "number" for i in range(len(cells)))
    return "<tr>{}</tr>".format(
        "".join(
            f'<{tag} class="{kind}">{_escape_html(cell)}</{tag}>'
            for kind, cell in zip(kinds, cells, strict=True)
        )
    )


def _html_block(block: Block) -> str:
    if isinstance(block, Paragraph):
        return f'<p class="{block.kind}">{_escape_html(block.text)}</p>'
    if isinstance(block, Bullets):
        return "<ul>{}</ul>".format(
            "".join(f"<li>{_escape_html(item)}</li>" for item in block.items)
        )
    if isinstance(block, Table):
        head = _html_row(block.header, "th", block.n_labels)
        body = "\n".join(_html_row(row, "td", block.n_labels) for row in block.rows)
        table = f"<table><thead>{head}</thead>\n<tbody>{body}</tbody></table>"
        return f'<div class="scroll{" main" * block.is_main}">{table}</div>'
    if isinstance(block, Code):
        code = html.escape(_lines(block), quote=False)
        return f'<pre><code class="language-{block.language}">{code}</code></pre>'
    from .pictures import data_uri  # imports matplotlib

    caption = _escape_html(block.caption)
    image = f'<img alt="{caption}" src="{data_uri(block.figure, "svg")}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def as_html_fragment(sections: Sequence[Section], heading: str) -> str:
    """The sections alone, under headings with the given tag."""
    return "\n".join(
        "\n".join(
            [f"<section><{heading}>{title}</{heading}>", *map(_html_block, blocks), "</section>"]
        )
        for title, blocks in sections
    )


def as_html(title: str, sections: Sequence[Section]) -> str:
    """A page that loads nothing and runs nothing."""
    page = (files(__package__) / "page.html").read_text(encoding="utf-8")
    return page.replace("<!-- title -->", _escape_html(title)).replace(
        "<!-- sections -->", as_html_fragment(sections, "h2")
    )

"""What a command prints and writes."""

import math
import sys
from argparse import Namespace
from collections.abc import Hashable, Sequence
from typing import Any

from .._bounds.estimands.base import Ratio
from .._data.layout import Layout
from .._estimator.estimator import ProxyBoundEstimator
from .._results import wording
from .._results.reports.files import CSV, check_destination, write_results
from .._results.reports.summary import summarise
from .._results.reports.view import View, check_presentation
from .._results.result import result_of


def _texts(pairs: list[list[str]], flag: str) -> dict[Hashable, str]:
    found: dict[Hashable, str] = {pair[0]: pair[1] for pair in pairs}
    if len(found) < len(pairs):
        raise ValueError(f"{flag} names one column twice. Give each once.")
    return found


def presentation(arguments: Namespace) -> dict[str, Any]:
    """The arguments of ``report``."""
    labels, sources = _texts(arguments.label, "--label"), _texts(arguments.source, "--source")
    return {"labels": labels, "digits": arguments.digits, "sources": sources}


def check_outputs(arguments: Namespace, layout: Layout) -> None:
    """Refuse whatever cannot be written, before any work is done for it."""
    check_presentation(layout, [], **presentation(arguments))
    for path in arguments.report:
        check_destination(path)
    if arguments.results is not None:
        check_destination(arguments.results, CSV)


def ratio_in_words(estimator: ProxyBoundEstimator, ratio: Ratio) -> str:
    """Its bounds, and any confidence interval."""
    name = f"Estimated {ratio.name}" if estimator.learner else ratio.name.capitalize()
    text = f"{name}: {wording.interval(*getattr(estimator, ratio.key)())}"
    if hasattr(estimator, "ace_ci_"):
        interval = getattr(estimator, f"{ratio.key}_ci")()
        text += f", with confidence interval {wording.interval(*interval)}"
    return text


def e_value_in_words(estimator: ProxyBoundEstimator) -> str:
    """That of the bounds, and of any confidence interval."""
    bounds, limit = estimator.e_value()
    more = "" if math.isnan(limit) else f", and {limit:.3f} for the confidence interval"
    return f"E-value: {bounds:.3f} for the bounds{more}"


def finish(estimator: ProxyBoundEstimator, arguments: Namespace, more: Sequence[str] = ()) -> None:
    """Print the summary and ``more``, and write the files."""
    how = presentation(arguments)
    view = View(result_of(estimator), **how)
    try:
        print("\n\n".join([summarise(view), *more]))
    finally:  # a closed pipe must not cost the files
        if arguments.results is not None:
            write_results(view, arguments.results)
            print(f"Wrote {arguments.results}", file=sys.stderr)
        for path in arguments.report:
            estimator.report(path, **how)
            print(f"Wrote {path}", file=sys.stderr)

"""Write a report."""

import json
import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..._bounds.estimands import DIFFERENCE
from ..._text import one_line
from .. import wording
from .content import report_sections
from .opening import row_labels, title
from .record import record
from .render import as_html, as_markdown
from .view import View

_REPORT = "report's", (".html", ".htm", ".md", ".markdown", ".json"), ".html, .md or .json"
CSV = "results'", (".csv",), ".csv"


def check_destination(
    path: str | os.PathLike[str], kind: tuple[str, tuple[str, ...], str] = _REPORT
) -> Path:
    """Refuse a path that cannot take a report, before any work is done for it."""
    target, (whose, suffixes, listed) = Path(path).expanduser(), kind
    if target.suffix.lower() not in suffixes:
        raise ValueError(f"The {whose} path must end in {listed}; got {str(path)!r}.")
    if target.is_dir():
        raise IsADirectoryError(f"The {whose} path {str(path)!r} is a folder. Name a file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The {whose} folder {str(target.parent)!r} does not exist. Create it first."
        )
    return target


def _replace(target: Path, text: str) -> None:
    """Write beside the target and then rename, so that a failure leaves an older file whole."""
    target = target.resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("x", encoding="utf-8", errors="backslashreplace", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(target)) from error
    finally:
        temporary.unlink(missing_ok=True)


def write_report(view: View, path: str | os.PathLike[str], defaults: Mapping[str, Any]) -> None:
    """Write the format that the path's ending names. ``defaults`` are the estimator's."""
    target = check_destination(path)
    suffix = target.suffix.lower()
    if suffix == ".json":
        text = json.dumps(record(view), indent=1, ensure_ascii=False, allow_nan=False) + "\n"
    else:
        from .pictures import pictures  # imports matplotlib

        render = as_html if suffix.startswith(".htm") else as_markdown
        text = render(title(view), report_sections(view, defaults, pictures(view)))
    _replace(target, text)


def write_results(view: View, path: str | os.PathLike[str]) -> None:
    """Write the main table as CSV.

    Each description begins with a word of ours, so no spreadsheet takes a label for a formula. A
    byte order mark tells one that text beyond ASCII is UTF-8.
    """
    frame, result, names = view.results.reset_index(), view.result, row_labels(view)
    subject = f"{wording.quantity(result)}{wording.among(result)}, {wording.contrast(result)}"
    measures = {DIFFERENCE.name: wording.difference(result)}
    frame["description"] = [
        one_line(f"{names[analysis]}; {measures.get(measure, measure)} for {subject}")
        for analysis, measure in view.results.index
    ]
    text = frame.to_csv(index=False, lineterminator="\n")
    _replace(check_destination(path, CSV), text if text.isascii() else "\ufeff" + text)

"""Write a report."""

import json
import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..result import Result
from .content import report_sections
from .record import record
from .render import as_html, as_markdown

_SUFFIXES = (".html", ".htm", ".md", ".markdown", ".json")


def check_destination(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot take a report, before any work is done for it."""
    target = Path(path).expanduser()
    if target.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"The report's path must end in .html, .md or .json; got {str(path)!r}.")
    if target.is_dir():
        raise IsADirectoryError(f"The report's path {str(path)!r} is a folder. Name a file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The report's folder {str(target.parent)!r} does not exist. Create it first."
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


def write_report(result: Result, path: str | os.PathLike[str], defaults: Mapping[str, Any]) -> None:
    """Write the format that the path's ending names. ``defaults`` are the estimator's."""
    target = check_destination(path)
    suffix = target.suffix.lower()
    if suffix == ".json":
        text = json.dumps(record(result), indent=1, ensure_ascii=False, allow_nan=False) + "\n"
    else:
        from .pictures import graph, plots  # imports matplotlib

        sections = report_sections(result, defaults, graph(result), plots(result))
        text = as_html(sections) if suffix.startswith(".htm") else as_markdown(sections)
    _replace(target, text)

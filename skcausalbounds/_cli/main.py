"""The entry point: results on standard output, and everything else on standard error."""

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._text import one_line
from .parser import PASSED, build_parser

_NAMES = "|".join(
    [
        *(name for flags in PASSED.values() for name in flags),
        "outcome_knots",
        "exposure_proxy",
        "survey_strata",
        "contrast",
        "event",
    ]
)
# A parameter's name is told from an English word by its underscore or its equals sign.
_PARAMETER = re.compile(rf"(?<![\w'\"(-])({_NAMES})(?:='([\w-]+)'|(=)|(?<=[a-z])(?![\w'\"]))")
_PHRASES = {
    "contrast=(treated, control)": "--contrast TREATED CONTROL",
    "et event to": "et --event to",
    "means missing, recode it": "means missing, name it with --na-values",
    "means missing, or two": "means missing, name it with --na-values; if two",
    "with learner=None": "without --learner",
    "make it a pandas categorical": "name it with --categorical",
    "Make it a pandas categorical": "Name it with --categorical",
    "convert it with pandas.to_datetime": "write the dates as YYYY-MM-DD",
    "Convert it with pandas.to_datetime": "Write the dates as YYYY-MM-DD",
    "recode that value as missing": "name that value with --na-values",
    "Recode that value as missing": "Name that value with --na-values",
    "Set covariates.": "Name them with --covariates.",
    "ower cv.": "ower --cv.",
    "horizon must": "--horizon must",
    "horizon needs": "--horizon needs",
    "needs a horizon": "needs --horizon",
    ", or give a y with an event and a time, as scikit-survival does": "",
    "confounder is not offered": "--confounder is not offered",
    "conservative_interval is": "--conservative is",
    "censored needs follow_up and horizon": "--censored needs --follow-up and --horizon",
    "et censored to": "et --censored to",
    "et event and censored to": "et --event and --censored to",
    "leave imputation out": "leave --imputation out",
    "digits must": "--digits must",
    "labels names": "--label names",
    "labels gives": "--label gives",
    "sources names": "--source names",
    "bias_analysis is": "--prior is",
    "e_value is": "--e-value is",
    "cv must": "--cv must",
    "epsilon must": "--leakage must",
    "Use None for": "Leave it out for",
    "must be None or": "must be",
}


def in_flags(message: object) -> str:
    """A message of the library's, with its parameters spelled as flags."""

    def flag(match: re.Match[str]) -> str:
        name, value, equals = match.groups()
        if not (value or equals or "_" in name):
            return name
        return f"--{name.replace('_', '-')}" + (f" {value}" if value else " " if equals else "")

    text = str(message)
    for python, shell in _PHRASES.items():
        text = text.replace(python, shell)
    return _PARAMETER.sub(flag, text)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {one_line(in_flags(message))}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    arguments = build_parser().parse_args(argv)
    arguments.words = ("skcausalbounds", *(sys.argv[1:] if argv is None else argv))
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label that the console lacks must not stop it
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from . import commands

        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            (commands.demo if arguments.command == "demo" else commands.fit)(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        message = f"{error.filename}: {error.strerror}." if named else in_flags(error)  # type: ignore[union-attr]
        print(f"error: {one_line(message)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    return 0

"""A flag for each further assumption.

The files of `skcausalbounds._model.assumptions` are read as text, because importing them would load
NumPy and keep --help waiting.
"""

import ast
from argparse import Action, ArgumentParser, Namespace
from functools import cache
from importlib import import_module
from importlib.resources import files
from typing import Any, NamedTuple

_PACKAGE = __name__.partition(".")[0]


class _Kind(NamedTuple):
    """A class's name, what it bounds, and its fields: ``numbers``, and then ``keywords``."""

    name: str
    about: str
    numbers: list[str]
    keywords: list[str]


@cache
def _kinds() -> dict[str, _Kind]:
    found = {}
    for file in sorted((files(_PACKAGE) / "_model" / "assumptions").iterdir(), key=str):
        if not file.name.startswith("_") and file.name.endswith(".py"):
            module, stem = ast.parse(file.read_text("utf-8")), file.name.removesuffix(".py")
            name = stem.title().replace("_", "")
            body = next(
                n.body for n in module.body if isinstance(n, ast.ClassDef) and n.name == name
            )
            names = " ".join(ast.unparse(n.target) for n in body if isinstance(n, ast.AnnAssign))
            numbers, _, keywords = names.partition(" _ ")
            about = (ast.get_docstring(module) or "").partition("\n")[0].rstrip(".")
            found[f"--{stem.replace('_', '-')}"] = _Kind(
                name, about, numbers.split(), keywords.split()
            )
    return found


class _Gather(Action):
    """Keeps several flags with their values, in the order typed."""

    def __call__(self, _: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, (*getattr(namespace, self.dest), (option_string, values)))


def add_assumptions(fit: ArgumentParser) -> None:
    """Add the flags."""
    group = fit.add_argument_group(
        "further assumptions; LEVEL is a class of U, by default its last, and REFERENCE its first"
    )
    for flag, (_, about, numbers, keywords) in _kinds().items():
        form = " ".join([*numbers, *(f"[{keyword}]" for keyword in keywords)]).upper()
        about = about[:1].lower() + about[1:].replace("%", "%%")
        words: dict[str, Any] = {"nargs": "+", "metavar": "WORD", "help": f"{form}: {about}"}
        if len(numbers + keywords) == 1:
            words = {"type": float, "metavar": form, "help": about}
        group.add_argument(flag, action=_Gather, dest="assumptions", default=(), **words)


def assumptions_from(arguments: Namespace) -> list[Any]:
    """Those that the flags state."""
    found = []
    for flag, given in arguments.assumptions:
        name, _, numbers, keywords = _kinds()[flag]
        words = given if isinstance(given, list) else [given]
        try:
            values = dict(zip(numbers, map(float, words[: len(numbers)]), strict=True))
            labels = words[len(numbers) :]
            classes = dict(zip(keywords[: len(labels)], labels, strict=True))
        except ValueError:
            then = f", and then any {' and '.join(keywords)}" if keywords else ""
            raise ValueError(
                f"{flag} takes the numbers {' and '.join(numbers)}{then}; got {' '.join(words)!r}."
            ) from None
        found.append(getattr(import_module(_PACKAGE), name)(**values, **classes))
    return found

"""Further mismeasured columns, from flags. Their bounds are read as the proxy's are."""

import re
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._options.measurements import Misclassified, Proxy
from .bounds import check_source, proxy_bounds
from .files import Data, Reading

_FLAGS: dict[str, Any] = {"misclassified": Misclassified, "further_proxy": Proxy}
_OF_BOUNDS = ("sensitivity", "specificity", "positive", "leakage", "lower", "upper")
_NOT_OFFERED = ("validation", "latent", "validation_by", "validation_weight", "no_envelope")


class Flagged(NamedTuple):
    """One flag, with its settings as the arguments that the proxy's bounds would have."""

    name: str
    arguments: Namespace
    keywords: dict[str, str]

    @property
    def column(self) -> str:
        return str(self.arguments.proxy)

    @contextmanager
    def _naming_itself(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            text = re.sub(rf"--({'|'.join(_OF_BOUNDS)})\b", r"\1=", str(error))
            text = text.replace("; --validation with --latent", "; or validated=")
            text = text.replace("on P(W|U) ", "").replace("proxy column", "column")
            raise ValueError(f"--{self.name.replace('_', '-')} {self.column}: {text}") from None

    def unread(self) -> Misclassified | Proxy:
        """Checked as far as can be before the file is read, with stand-ins for its bounds."""
        with self._naming_itself():
            check_source(self.arguments)
        return self._with(*[np.eye(2) if self._has_bounds else None] * 2)

    def read(self, data: Data, reading: Reading) -> Misclassified | Proxy:
        """With its bounds, labelled as the data are."""
        with self._naming_itself():
            return self._with(*proxy_bounds(self.arguments, data, reading))

    @property
    def _has_bounds(self) -> bool:
        return any(getattr(self.arguments, key) is not None for key in _OF_BOUNDS)

    def _with(self, lower: Any, upper: Any) -> Misclassified | Proxy:
        found: Misclassified | Proxy = _FLAGS[self.name](self.column, lower, upper, **self.keywords)
        return found


def _value(key: str, text: str) -> Any:
    if key in ("sensitivity", "specificity"):
        return [float(end) for end in text.split(":")]
    return float(text) if key == "leakage" else text


def settings(flag: str, words: list[str], keys: Sequence[str]) -> dict[str, str]:
    """A flag's words of the form KEY=VALUE."""
    found: dict[str, str] = {}
    for word in words:
        key, _, text = word.partition("=")
        if key not in keys or not text or key in found:
            raise ValueError(
                f"{flag} takes each of {', '.join(f'{key}=' for key in keys)} once at most, with a "
                f"value; got {word!r}."
            )
        found[key] = text
    return found


def _flagged(name: str, words: list[str]) -> Flagged:
    keys = (*_OF_BOUNDS, "validated", *["of"] * (name == "further_proxy"))
    flag, given = f"--{name.replace('_', '-')} {words[0]}", dict[str, Any]()
    for key, text in settings(flag, words[1:], keys).items():
        try:
            given[key] = _value(key, text)
        except ValueError:
            raise ValueError(f"{flag} needs a number, or LO:HI, in '{key}={text}'.") from None
    own = {key: given.pop(key, None) for key in (*_OF_BOUNDS, *_NOT_OFFERED)}
    return Flagged(name, Namespace(proxy=words[0], confounder=given.get("validated"), **own), given)


def flagged(arguments: Namespace) -> list[Flagged]:
    """Those that the flags state."""
    return [_flagged(name, words) for name in _FLAGS for words in getattr(arguments, name)]

"""Users' text, made safe to show."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

# Controls, the marks that reverse the text around them, and what XML and UTF-8 cannot hold.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def one_line(text: str) -> str:
    """Text with its line breaks and terminal controls spelled out."""
    return _CONTROL.sub(lambda match: repr(match.group())[1:-1], text)


def describe(names: Sequence[Hashable], levels: Sequence[Any]) -> str:
    """A cell, stratum or group in words."""
    return one_line(", ".join(f"{name}={level}" for name, level in zip(names, levels, strict=True)))

"""The parts of a document. All their strings are plain text, which each renderer escapes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias


class Paragraph(NamedTuple):
    """``kind`` is "plain", "lead", "caution" or "methods"."""

    text: str
    kind: str = "plain"


class Bullets(NamedTuple):
    items: Sequence[str]


class Table(NamedTuple):
    """The first ``n_labels`` columns are labels, and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_labels: int = 1
    is_main: bool = False


class Code(NamedTuple):
    text: str
    language: str


class Picture(NamedTuple):
    """A matplotlib figure, and a caption that also serves as its alternative text."""

    figure: Any
    caption: str


Block: TypeAlias = Paragraph | Bullets | Table | Code | Picture
#: A report's figures, by the place that each belongs in.
Pictures: TypeAlias = Mapping[str, Sequence[Block]]


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]

"""The parts of a document. All their strings are plain text, which each renderer escapes."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias


class Paragraph(NamedTuple):
    """``kind`` is "plain", "lead" or "caution"."""

    text: str
    kind: str = "plain"


class Bullets(NamedTuple):
    items: Sequence[str]


class Table(NamedTuple):
    """The first ``n_labels`` columns are labels, and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_labels: int = 1


class Picture(NamedTuple):
    """A matplotlib figure, and a caption that also serves as its alternative text."""

    figure: Any
    caption: str


Block: TypeAlias = Paragraph | Bullets | Table | Picture


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]

"""Turn a name into a plain local file, and tell its format."""

import bz2
import gzip
import lzma
import re
import sys
import tempfile
import zipfile
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_SIGNATURES = {
    b"PAR1": "parquet",
    b"ARROW1": "feather",
    b"X\n\x00\x00\x00": "rds",
    **dict.fromkeys((b"A\n2\n", b"A\n3\n"), "rds"),
    **dict.fromkeys((b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"), "rda"),
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*******LIB": "xport",
    b"\x00" * 12 + b"\xc2\xea\x81\x60": "sas7bdat",
}
# Older Stata files and portable SPSS files have no signature.
_SUFFIXES = {".dta": "dta", ".por": "por", ".sas7bdat": "sas7bdat", ".parquet": "parquet"}
_UNSUPPORTED = {
    b"\x28\xb5\x2f\xfd": "Zstandard",
    b"7z\xbc\xaf": "7-Zip",
    b"FEA1": "version 1 Feather",
    b"%PDF": "PDF",
}
_MARKUP = re.compile(
    rb"[^\w<]*(<(!doctype|\?xml|html)\b|mime-version:|(?=<).*?<(table|row)[\s/>])",
    re.IGNORECASE | re.DOTALL,
)
#: In bytes.
MAX_LINE = 32 << 20
_BLOCK = 1 << 20


class Reading(NamedTuple):
    """The user's answers to what a file leaves open. None means: work it out."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    na_values: list[str] | None = None
    keep_case: bool = False


class Source(NamedTuple):
    """An uncompressed file. ``name`` is for messages."""

    path: Path
    name: str
    kind: str

    def place(self, line: int) -> str:
        """A line or a row, for the start of a sentence."""
        return f"{'Line' if self.kind == 'text' else 'Row'} {line} of {self.name}"


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1 << 16)


def _blocks(stream: IO[bytes], name: str) -> Iterator[bytes]:
    """A stream's bytes. Text is refused as soon as a line is too long."""
    length, is_text = 0, None
    for block in iter(partial(stream.read, _BLOCK), b""):
        is_text = not block.startswith(tuple(_SIGNATURES)) if is_text is None else is_text
        end = max(block.rfind(b"\n"), block.rfind(b"\r"))
        length = length + len(block) if end < 0 else len(block) - end
        if is_text and length > MAX_LINE:
            raise ValueError(
                f"{name} has a line of over {MAX_LINE >> 20} MB, which is the limit. Is it a "
                "table, with a row on each line?"
            )
        yield block


def _copy(stream: IO[bytes], target: Path, name: str) -> Path:
    with target.open("wb") as file:
        file.writelines(_blocks(stream, name))
    return target


def _kind(path: Path, name: str, inner: str) -> str:
    if not (head := _head(path)):
        raise ValueError(f"{name} is empty.")
    unreadable = [kind for signature, kind in _UNSUPPORTED.items() if head.startswith(signature)]
    if _MARKUP.match(head.replace(b"\x00", b"")):
        raise ValueError(
            f"{name} is a web page (HTML or XML), whatever its ending. Open it in a spreadsheet, "
            "and save it as CSV or .xlsx."
        )
    if unreadable:
        raise ValueError(
            f"{name} is a {unreadable[0]} file, which cannot be read. Save the data as CSV or "
            "Parquet."
        )
    signed = (kind for signature, kind in _SIGNATURES.items() if head.startswith(signature))
    if (kind := next(signed, _SUFFIXES.get(Path(inner).suffix.lower(), "text"))) == "text":
        with path.open("rb") as file:
            deque(_blocks(file, name), maxlen=0)
    return kind


def _unpack(path: Path, name: str, target: Path) -> tuple[Path, str]:
    """The file within a compressed one, or the file itself; and its name."""
    head = _head(path)
    if head[:3] == b"BZh" and head[4:10] == b"1AY&SY":
        head = b"BZh9"
    for signature, opener in _COMPRESSED.items():
        if head.startswith(signature):
            with opener(path) as stream:
                return _copy(stream, target, name), Path(name).stem
    if head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            if "[Content_Types].xml" not in names and "mimetype" not in names:  # not a workbook
                members = [
                    n
                    for n in names
                    if not n.endswith("/") and not PurePosixPath(n).name.startswith(".")
                ]
                if len(members) != 1:
                    raise ValueError(
                        f"{name} holds {len(members)} files. Unpack it, and name one of them."
                    )
                with archive.open(members[0]) as stream:
                    return _copy(stream, target, name), members[0]
    return path, name


@contextmanager
def opened(name: str) -> Iterator[Source]:
    """The file called ``name``, or standard input for ``-``. Its content decides its format."""
    with ExitStack() as stack:
        scratch, path = Path(stack.enter_context(tempfile.TemporaryDirectory())), Path(name)
        if name == "-":
            path, name = (
                _copy(sys.stdin.buffer, scratch / "stream", "standard input"),
                "standard input",
            )
        elif path.is_dir():
            yield Source(path, name, "parquet")
            return
        elif not path.is_file():  # a pipe can be read only once
            path = _copy(stack.enter_context(path.open("rb")), scratch / "stream", name)
        try:
            path, inner = _unpack(path, name, scratch / "unpacked")
        except (
            EOFError,
            OSError,
            RuntimeError,
            zlib.error,
            lzma.LZMAError,
            zipfile.BadZipFile,
        ) as error:
            raise ValueError(
                f"{name} cannot be unpacked: {error}. Is it whole and readable?"
            ) from None
        yield Source(path, name, _kind(path, name, inner))

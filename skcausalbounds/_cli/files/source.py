"""Turn a name into a plain local file, and tell its format."""

import bz2
import gzip
import lzma
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_SIGNATURES = {
    b"PAR1": "parquet",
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
    b"ARROW1": "Arrow",
    b"%PDF": "PDF",
}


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


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(32)


def _copy(stream: IO[bytes], target: Path) -> Path:
    with target.open("wb") as file:
        shutil.copyfileobj(stream, file)
    return target


def _unpack(path: Path, name: str, target: Path) -> tuple[Path, str]:
    """The file within a compressed one, or the file itself; and its name."""
    head = _head(path)
    if head[:3] == b"BZh" and head[4:10] == b"1AY&SY":
        head = b"BZh9"
    for signature, opener in _COMPRESSED.items():
        if head.startswith(signature):
            with opener(path) as stream:
                return _copy(stream, target), Path(name).stem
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
                    return _copy(stream, target), members[0]
    return path, name


@contextmanager
def opened(name: str) -> Iterator[Source]:
    """The file called ``name``, or standard input for ``-``. Its content decides its format."""
    with ExitStack() as stack:
        scratch, path = Path(stack.enter_context(tempfile.TemporaryDirectory())), Path(name)
        if name == "-":
            path, name = _copy(sys.stdin.buffer, scratch / "stream"), "standard input"
        elif not path.is_file():  # a pipe can be read only once
            path = _copy(stack.enter_context(path.open("rb")), scratch / "stream")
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
        head = _head(path)
        if not head:
            raise ValueError(f"{name} is empty.")
        for signature, kind in _UNSUPPORTED.items():
            if head.startswith(signature):
                raise ValueError(
                    f"{name} is a {kind} file, which cannot be read. Save the data as CSV or "
                    "Parquet."
                )
        signed = (kind for signature, kind in _SIGNATURES.items() if head.startswith(signature))
        yield Source(path, name, next(signed, _SUFFIXES.get(Path(inner).suffix.lower(), "text")))

"""The text reader gives back the table that was written, or refuses the file in a sentence."""

import csv
import io
import tempfile
import unicodedata
import warnings
from collections import Counter
from pathlib import Path

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from skcausalbounds._cli.files import Reading, Wanted, read_data

NAMES = ["X", "Y", "W"]


def normal(text):
    """The reader's documented tidying: spacing, letter case and the form of a character."""
    return unicodedata.normalize("NFKC", " ".join(str(text).split())).casefold()


def read(content):
    """The rows with their counts, and the warnings; or None if the file is refused."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (path := Path(folder) / "study.csv").write_bytes(content)
        try:
            data = read_data(str(path), Wanted(NAMES), Reading())
        except ValueError as error:
            assert type(error) is ValueError
            assert "study.csv" in str(error) or "olumn" in str(error)
            return None
    rows = Counter()
    for *row, count in data.frame[[*NAMES, data.count]].itertuples(index=False):
        rows[tuple(None if pd.isna(cell) else normal(cell) for cell in row)] += count
    return rows, caught


AWKWARD = st.text(st.sampled_from([*" ,;|\t\n\"'#\\", *"ab1.", *"\u00e9\u00df\u4e2d"]), max_size=5)
# The letter keeps a label from being a number, or a mark for a missing value.
LEVELS = st.one_of(
    st.lists(st.builds("{}k{}".format, AWKWARD, AWKWARD), min_size=1, max_size=3, unique_by=normal),
    st.lists(st.integers(-5, 10**12), min_size=1, max_size=3, unique=True),
)


@st.composite
def files(draw):
    columns = [draw(LEVELS) for _ in range(4)]
    distinct = draw(st.lists(st.tuples(*map(st.sampled_from, columns)), min_size=1, max_size=8))
    rows = distinct * draw(st.integers(1, 3))
    writer = csv.writer(
        text := io.StringIO(newline=""),
        delimiter=draw(st.sampled_from(",;\t|")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])),
    )
    writer.writerows([[*NAMES, "note"], *rows])
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
    return text.getvalue().encode(encoding), Counter(tuple(map(normal, row[:3])) for row in rows)


@given(files())
@settings(max_examples=300)
def test_a_table_is_read_back_or_refused(file):
    content, rows = file
    if (found := read(content)) is not None:
        # A first row of words above numbers is taken for more of the header, and the user is told.
        assert found[0] == rows or any("left out" in str(each.message) for each in found[1])


@given(st.lists(st.tuples(*[st.integers(0, 2)] * 3), min_size=1), st.sampled_from(",;\t| "))
def test_a_plain_table_is_never_refused(rows, delimiter):
    lines = [delimiter.join(map(str, row)) for row in [NAMES, *rows * 2]]
    assert read("\n".join(lines).encode())[0] == Counter(tuple(map(str, row)) for row in rows * 2)


@given(st.binary(max_size=60) | AWKWARD.map(str.encode), st.integers(0, 30))
@settings(max_examples=200)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(damage, place):
    content = b"X,Y,W\n" + b"0,1,0\n1,0,1\n" * 2
    found = read(content[:place] + damage + content[place:])
    assert found is None or sum(found[0].values()) <= 4 + len(damage)

"""Real exports: each is read as the clean table, or refused by its cause."""

import base64
import gzip
import re
import warnings
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
import xlwt
from test_command_line import csv, refused, run, save
from worlds import as_frame

import skcausalbounds as sk
from skcausalbounds._cli.files import Reading, Wanted, read_data, source
from skcausalbounds._cli.main import main

COUNTS = np.array([[[196, 63], [28, 36]], [[78, 58], [56, 85]]])
BOUNDS = "--sensitivity 0.8 0.95 --specificity 0.85 0.95"
LIMITS = sk.sensitivity_specificity_bounds((0.8, 0.95), (0.85, 0.95))


@pytest.fixture
def rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = as_frame(COUNTS)
    found = table.loc[table.index.repeat(table.pop("n"))].sample(frac=1, random_state=0)
    return found.reset_index(drop=True).rename_axis("id").reset_index()


def is_clean(command):
    return run(f"{command} {BOUNDS}")["data"]["counts"] == [[COUNTS.tolist()]]


def said(command):
    return " ".join(caution["message"] for caution in run(command)["cautions"])


def grid(frame):
    return [list(frame), *frame.astype(object).to_numpy().tolist()]


def workbook(cells, name="data.xlsx", merged=()):
    book = openpyxl.Workbook()
    for row in cells:
        book.active.append(row)
    for span in merged:
        book.active.merge_cells(span)
    book.save(name)
    return name


def edited(name, target, pattern, replacement):
    with zipfile.ZipFile(name) as old, zipfile.ZipFile(target, "w") as new:
        for part in old.namelist():
            new.writestr(part, re.sub(pattern, replacement, old.read(part)))


def old_workbook(frame, name):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for (row, column), value in np.ndenumerate(np.array(grid(frame), object)):
        sheet.write(row, column, value)
    book.save(name)


def worded(frame):
    return frame.assign(**{name: frame[name].map({0: "No", 1: "Yes"}) for name in "XYW"})


def with_questions(frame):
    first, rest = csv(frame).split("\n", 1)
    return f'{first}\nNúmero,¿Lo tomó?,¿Murió?,¿Fuma?\n"{{""Id"":0}}",Q1,Q2,Q3\n{rest}'


FILES = {
    "row_names.txt": lambda f, name: f.drop(columns="id").to_csv(name, sep=" ", index_label=False),
    "questions.csv": lambda f, name: save(with_questions(f), name),
    "worded.csv": lambda f, name: save(with_questions(worded(f)), name),
    "units.xlsx": lambda f, name: workbook(
        [list(f), [None, "0/1", None, None], *grid(f)[1:]], name
    ),
    "unit.csv": lambda f, name: save(csv(f).replace("\n", "\n(number),,,\n", 1), name),
    "notes.csv": lambda f, name: save(
        csv(f.assign(note="Seen.\nTired, cold, sore, pale, thin")), name
    ),
    "readings.csv": lambda f, name: save(
        csv(f.assign(note=["Seen.\nBP 120, 80, 72, 98, 37"] + [""] * 599)), name
    ),
    "escaped.txt": lambda f, name: f.assign(note='He said "no more" twice').to_csv(
        name, sep=" ", index_label=False, quoting=2, doublequote=False, escapechar="\\"
    ),
    "ascii.rds": lambda f, name: rdata.write_rds(name, f, file_format="ascii"),
    "rating.csv": lambda f, name: save(csv(f.assign(rating=["Good"] * 599 + ["Total"])), name),
    "footnote.xlsx": lambda f, name: workbook([*grid(f), [], ["Quelle: Register"]], name),
    "data.ods": lambda f, name: f.to_excel(name, index=False),
    "data.xls": old_workbook,
    "data.sas7bdat": lambda f, name: pyreadstat.write_sas7bdat(f, name),
    "data.feather": lambda f, name: f.to_feather(name),
    "data.rds": lambda f, name: rdata.write_rds(name, f),
    "data.RData": lambda f, name: rdata.write_rda(name, {"study": f, "other": f[["id"]]}),
    "folder": lambda f, name: f.to_parquet(name, partition_cols=["X"]),
}


@pytest.mark.parametrize("name", FILES)
def test_ordinary_files_are_read(rows, name):
    FILES[name](rows, name)
    assert is_clean(name)


def test_a_merged_cell_holds_its_value_in_every_row(rows):
    name = workbook(grid(as_frame(COUNTS)), merged=["A2:A5", "A6:A9", "B2:B3", "B8:B9"])
    assert is_clean(f"{name} --count n")
    as_frame(COUNTS).set_index(["X", "Y", "W"]).to_excel("data.ods", merge_cells=True)
    assert is_clean("data.ods --count n")


def with_subtotals(frame, size=10):
    parts = (grid(part)[1:] for _, part in frame.groupby(frame.index // size))
    return [list(frame), *(row for p in parts for row in [*p, [None, *np.sum(p, 0)[1:].tolist()]])]


def with_margins():
    table = as_frame(COUNTS)
    return pd.concat([table, table.groupby(["Y", "W"], as_index=False)["n"].sum().assign(X="Alle")])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (lambda f: [*grid(f), [None, 277, 205, 242]], "Row 602 .* totals"),
        (
            lambda f: [*grid(f), ["合計", 277, 205, 242], ["平均", 0.46, 0.34, 0.4]],
            "Row 602 .* totals",
        ),
        (lambda f: [list(f), [None, 277, 205, 242], *grid(f)[1:]], "Row 2 .* totals"),
        (with_subtotals, r"Row \d+ .* totals"),
        (lambda f: with_subtotals(f, 5), r"Row \d+ .* totals"),
        (lambda f: [*grid(f), [], *grid(f[:50])], "Row 603 .* second table"),
        (
            lambda f: [*grid(f), [], ["no", "arm", "dead", "pipe"], *grid(f[:9])[1:]],
            "Row 603 .* header",
        ),
        (lambda f: [*grid(f.drop(columns="id")), ["Source: the ward"]], "Row 602 .* a note"),
        (lambda f: grid(f.assign(Y="=A2>1")), "'Y' .* formulas with no stored results"),
        (lambda f: [*grid(f), [None, "=SUM(B2:B601)"]], "'X' .* no stored results, as in row 602"),
        (lambda f: [*grid(f), [], ["Excluded"], *grid(f[:50])[1:]], "Row 603 .* with a title"),
    ],
)
def test_rows_that_are_not_data_are_named(rows, capsys, cells, message):
    assert re.search(
        message, refused(f"{workbook(cells(rows))} --leakage 0.2 --missing drop", capsys)
    )


@pytest.mark.parametrize("seed", range(20))
def test_skewed_counts_that_rise_together_are_no_totals(rows, seed):
    random = np.random.default_rng(seed)
    illness = random.lognormal(-0.5, 1.2, len(rows))
    name = save(csv(rows.assign(**{name: random.poisson(illness) for name in "ABC"})))
    data = read_data(name, Wanted(list("XYWABC")), Reading())
    assert data.frame[data.count].sum() == len(rows)


def test_a_placeholder_of_zero_is_no_result(rows, capsys):
    name = workbook(grid(rows.assign(Y=[*rows["Y"][:300], *["=A2>1"] * 300])))
    edited(name, "zeros.xlsx", rb"<v ?/>|<v></v>", b"<v>0</v>")
    assert "formulas with no stored results" in refused(f"zeros.xlsx {BOUNDS}", capsys)
    edited("zeros.xlsx", "saved.xlsx", rb'fullCalcOnLoad="1"', b"")
    assert run(f"saved.xlsx {BOUNDS}")["data"]["n_observations"] == 600


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_rows_after_a_gap_are_pooled_with_a_warning(rows, kind):
    text = csv(rows) + "\n" + csv(rows[:50], header=False)
    name = save(text) if kind == "csv" else workbook([*grid(rows), [], *grid(rows[:50])[1:]])
    assert re.search("603 of .* follows an empty row", said(f"{name} {BOUNDS}"))
    assert "empty row" not in said(f"{save(csv(rows).replace(chr(10), 2 * chr(10)))} {BOUNDS}")


def test_the_first_missing_value_is_placed(rows, capsys):
    name = workbook([*grid(rows), [None, None, 205]])
    assert "Row 602 of data.xlsx has the first" in refused(f"{name} {BOUNDS}", capsys)
    name = save(csv(rows.assign(weight=[1, None] * 300)))
    assert "Line 3 of" in refused(f"{name} {BOUNDS} --sample-weight weight", capsys)


def test_a_unit_above_measurements_is_part_of_the_header(rows):
    name = save(csv(rows.assign(Y=rows["id"] % 97)).replace("\n", "\n,,mmHg,\n", 1))
    assert run(f"{name} --leakage 0.4")["data"]["n_observations"] == 600


@pytest.mark.parametrize("flag", ["--count", "--sample-weight"])
def test_margins_are_found_when_rounded_or_of_an_unused_column(rows, capsys, flag):
    rounded = with_margins().assign(n=lambda f: f["n"] + (f["n"] == f["n"].max()))
    assert "row of totals" in refused(f"{save(csv(rounded))} {flag} n {BOUNDS}", capsys)
    sites = pd.concat(as_frame(COUNTS * k).assign(site=k) for k in (1, 2, 3))
    assert "row of totals" in refused(f"{save(csv(sites))} {flag} n {BOUNDS}", capsys)
    sites = pd.concat(as_frame(COUNTS * k).assign(site=k) for k in (1, 2, 4))
    assert run(f"{save(csv(sites))} {flag} n {BOUNDS}")["data"]["counts"] == [
        [(7 * COUNTS).tolist()]
    ]


@pytest.mark.parametrize("opening", ["<!-- export -->", "<h2>Report</h2>", "\n" * 400])
def test_a_web_page_is_known_whatever_opens_it(rows, capsys, opening):
    assert "a web page" in refused(f"{save(opening + rows.to_html())} {BOUNDS}", capsys)


def test_other_causes_are_named(rows, capsys, monkeypatch):
    assert "'Alle' is a row of totals" in refused(
        f"{save(csv(with_margins()))} --count n {BOUNDS}", capsys
    )
    assert "a web page" in refused(f"{save(rows.to_html(), 'data.xls')} {BOUNDS}", capsys)
    assert "1,000,000" in refused(f"data --n-bootstrap {10**12} {BOUNDS}", capsys)
    book = openpyxl.load_workbook(workbook(grid(rows)))
    book.active["XFD1048576"] = 1
    book.save("data.xlsx")
    assert "row 1,048,576 and column 16,384" in refused(f"data.xlsx {BOUNDS}", capsys)
    book = openpyxl.load_workbook(workbook(grid(rows)))
    book.create_sheet("other")["Z1048576"] = 1
    book.save("data.xlsx")
    assert "Sheet 'other' of" in refused(f"data.xlsx {BOUNDS}", capsys)
    assert is_clean("data.xlsx --sheet Sheet")
    capsys.readouterr()
    monkeypatch.setattr(source, "MAX_LINE", 2 << 20)
    assert "a line of over 2 MB" in refused(
        f"{save(gzip.compress(b'1,' * 2**21))} {BOUNDS}", capsys
    )


def test_a_far_cell_of_an_open_document_is_refused(rows, capsys):
    rows.to_excel("near.ods", index=False)
    far = (
        '<table:table-row table:number-rows-repeated="999999"><table:table-cell/></table:table-row>'
        '<table:table-row><table:table-cell table:number-columns-repeated="999"/>'
        '<table:table-cell office:value-type="float" office:value="1"/></table:table-row>'
    )
    edited("near.ods", "far.ods", rb"(?=</table:table>)", far.encode())
    assert "row 1,000,601 and column 1,000" in refused(f"far.ods {BOUNDS}", capsys)


@pytest.mark.parametrize("codes", [[9], [7, 9], [8, 9], [77, 88, 99], [-1], [-9, 999]], ids=str)
@pytest.mark.parametrize("column", ["X", "Y", "W", "S", "U", "age"])
def test_codes_for_unknown_give_a_warning_in_any_column(rows, column, codes):
    frame = rows.assign(S=rows["id"] % 4 + 1, U=rows["W"], age=rows["id"] % 40 + 20)
    if column == "age":
        codes, frame["Y"], column = [c for c in codes if not 0 < c < 20] or [999], frame["age"], "Y"
    frame.loc[: 4 * len(codes) - 1, column] = codes * 4
    found = sk.ProxyBoundEstimator(confounder="U", covariates="S", time_limit=0.01)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found.fit(frame)
    assert f"In column {column!r}, {', '.join(map(str, codes))} " in str(
        [*map(str, found.cautions_)]
    ).replace("\\", "")


@pytest.mark.parametrize(
    "levels", [range(10), range(-3, 4), [0, 5, 9], [-1, 1], range(90, 100)], ids=str
)
def test_a_scale_has_no_codes(rows, levels):
    found = sk.ProxyBoundEstimator(*LIMITS, covariates="S")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found.fit(rows.assign(S=np.resize(levels, len(rows))))
    assert "real value" not in str(found.cautions_)


def codes_found(rows, column, values):
    found = sk.ProxyBoundEstimator(*sk.leakage_bounds(0.5), covariates="S", time_limit=0.01)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found.fit(rows.assign(S=0).assign(**{column: values}))
    return re.findall(
        r"In column '.', (.*) (?:is|are each) taken", "\n".join(map(str, found.cautions_))
    )


@pytest.mark.parametrize("dtype", [float, np.float32, object])
@pytest.mark.parametrize("code", [-9, -99, -99.9, 99.9, 999, 9999.99])
def test_a_code_is_found_beside_measurements_of_either_sign(rows, code, dtype):
    values = np.append(np.random.default_rng(0).normal(size=594), [code] * 6)
    assert codes_found(rows, "Y", values.astype(dtype)) == [str(code)]


@pytest.mark.parametrize(
    ("levels", "codes"),
    [
        (["F", "M", "-99"], ["'-99'"]),
        (["F", "M", "?"], ["'?'"]),
        ([0, 1, -1, -2, -13], ["-13, -2, -1"]),
        (["0", "1", "2 or more", "none"], []),
        (["-", "+", "++"], []),
    ],
    ids=str,
)
def test_codes_among_levels(rows, levels, codes):
    assert codes_found(rows, "S", np.resize(np.array(levels, object), len(rows))) == codes


def test_a_tail_with_a_gap_holds_no_code(rows):
    visits = np.repeat([0, 1, 2, 3, 4, 5, 7], [81, 162, 170, 110, 54, 21, 2])
    assert codes_found(rows, "Y", visits) == []
    change = np.random.default_rng(0).normal(5, 2, len(rows)).round()
    assert change.min() < 0
    assert codes_found(rows, "Y", change) == []


def test_a_weight_that_stands_apart_is_kept_with_a_warning(rows):
    name = save(csv(rows.assign(weight=[9999] + [1, 2] * 299 + [1])))
    flags = "--sample-weight weight --na-values 9999 --leakage 0.5"
    assert "use --na-values weight=9999" in said(f"{name} {flags}")


def test_a_label_names_a_code_that_continues_a_scale(rows):
    labels = {code: str(code) + "." for code in range(1, 8)} | {8: "Unsure"}
    frame = rows.assign(Y=rows["id"] % 8 + 1)
    pyreadstat.write_sav(frame, "data.sav", variable_value_labels={"Y": labels})
    assert (
        run("data.sav --leakage 0.5 --missing drop --na-values unsure")["data"]["n_dropped"] == 75
    )


def test_counts_weights_and_measurements_are_never_codes(rows):
    table = as_frame(COUNTS).assign(n=[9, 63, 28, 9, 78, 58, 56, 85], weight=9)
    more = pd.DataFrame({"X": 1, "Y": [9, 0], "W": 0, "n": [3, 2], "weight": [9, None]})
    flags = "--count n --sample-weight weight --na-values 9 --missing drop --leakage 0.3"
    found = run(f"{save(csv(pd.concat([table, more])))} {flags}")["data"]
    assert (found["n_observations"], found["n_dropped"]) == (table["n"].sum(), 5)
    command = (
        f"{save(csv(rows.assign(Y=rows['id'] % 20)))} --leakage 0.4 --missing drop --na-values"
    )
    assert "9 lies among the other values, and is kept" in said(f"{command} 9")
    assert run(f"{command} Y=9")["data"]["n_dropped"] == 30


@pytest.mark.parametrize("column", "XY")
def test_a_value_label_may_name_what_is_missing(rows, column):
    frame = pd.concat([rows, rows[:6].assign(**{column: [8, 9] * 3})])
    labels = {column: {0: "Nein", 1: "Ja", 8: "Unklar", 9: "Verweigert"}}
    pyreadstat.write_sav(frame, "data.sav", variable_value_labels=labels)
    assert "taken as a real value" in said(f"data.sav {BOUNDS}")
    assert is_clean("data.sav --missing drop --na-values unklar Verweigert")


@pytest.mark.parametrize("kind", ["parquet", "xlsx", "csv", "folder"])
def test_text_that_looks_like_numbers_stays_text(rows, kind):
    frame = rows.assign(icd=np.resize(["250.1", "250.10", "038", "38"], len(rows)))
    if kind == "folder":
        frame.replace({"250.1": "041", "250.10": "41"}).to_parquet(
            "data.folder", partition_cols="icd"
        )
    else:
        getattr(frame, f"to_{kind.replace('xlsx', 'excel')}")(f"data.{kind}")
    assert len(run(f"data.{kind} {BOUNDS} --covariates icd")["strata"]) == 4


def test_an_order_that_parquet_lost_is_not_made_up(rows):
    frame = rows.assign(X=pd.Categorical.from_codes(rows["X"], ["placebo", "active"], True))
    pq.write_table(pa.Table.from_pandas(frame), "data.parquet", use_dictionary=False)
    assert "does not store it" in said(f"data.parquet {BOUNDS}")


def test_a_word_among_numbers_is_named(rows):
    name = save(csv(rows.assign(S=["about 1"] * 4 + [0, 1] * 298)))
    assert "['about 1'] among its numbers" in said(f"{name} {BOUNDS} --covariates S")


@pytest.mark.parametrize("error", ["#REF!", "#NAME?", "#DIV/0!", "#WERT!"])
def test_a_spreadsheets_error_is_a_missing_value(rows, error):
    assert is_clean(f"{save(csv(pd.concat([rows, rows[:5].assign(X=error)])))} --missing drop")


def test_statas_missing_values_among_words(rows, capsys):
    name = save(csv(rows.assign(sex=np.resize(["F", "M", ".a"], len(rows)))))
    assert "'.a' among the levels" in refused(f"{name} {BOUNDS} --covariates sex", capsys)


@pytest.mark.parametrize("seed", range(25))
def test_any_mix_of_untidiness_gives_the_clean_table_or_a_cause(rows, capsys, seed):
    random = np.random.default_rng(seed)
    frame = (worded(rows) if random.random() < 0.3 else rows)[random.permutation(list(rows))]
    header, *body = grid(frame)
    sums = [rows[name].sum() if name != "id" else "Σ" for name in header]
    habits = random.random(6) < 0.35
    above = (
        [["A study"], []] * int(habits[0])
        + [header]
        + [[f"About {n}" for n in header]] * int(habits[1])
    )
    body[100:100] = [[]] * int(habits[2])
    below = (
        [[], ["See the protocol"]] * int(habits[3])
        + [sums] * int(habits[4])
        + [[], header, *body[:9]] * int(habits[5])
    )
    cells = pd.DataFrame([(row + [None] * 4)[:4] for row in above + body + below], dtype=object)
    name = (
        workbook(above + body + below)
        if seed % 2
        else save(csv(cells, header=False, sep=random.choice([*",;\t"])))
    )
    if (status := main(["fit", name, *BOUNDS.split(), "--missing", "drop"])) == 0:
        assert is_clean(name)
    else:
        assert re.search(r"error: (Row|Line) [67]\d\d of", capsys.readouterr().err)
    assert status == 2 * habits[4:].any() or habits[3]


def test_labels_stay_text_and_legible(rows, capsys):
    name = save(
        csv(
            rows.assign(
                S=np.resize(["a\x1b[31m", "東京"], len(rows)), W=rows["W"] * (rows["id"] % 2)
            )
        )
    )
    assert (
        main(
            [
                "fit",
                name,
                *BOUNDS.split(),
                "--covariates",
                "S",
                "--on-incompatible",
                "project",
                "--report",
                "r.md",
            ]
        )
        == 0
    )
    assert "a\\x1b[31m" in (printed := capsys.readouterr().err)
    assert "\x1b" not in printed
    images = re.findall(r"svg\+xml;base64,(\S+)", Path("r.md").read_text(encoding="utf-8"))
    assert any(
        "東京" in "".join(ElementTree.fromstring(base64.b64decode(image)).itertext())
        for image in images
    )

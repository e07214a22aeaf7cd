"""Numbers, headers, footnotes and quotation marks, as people and spreadsheets write them."""

import os
import random

import openpyxl
import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r.data.formats.delimited import read_delimited
from tests.data_reading.study import CLEAN, FILE, WHOLE, alike, read, told

EXPECTED = read(CLEAN)
LINES = FILE.read_text().splitlines()


@pytest.fixture
def saved(tmp_path):
    def save(content, **options):
        text = content.to_csv(index=False, **options) if isinstance(content, pd.DataFrame) else "\n".join(content)
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return tmp_path / "data.csv"

    return save


def marked(frame, column, thousands, decimal=".", pattern="{}"):
    marks = str.maketrans({",": thousands, ".": decimal})
    return frame.assign(**{column: [pattern.format(f"{value:,}".translate(marks)) for value in frame[column]]})


@pytest.mark.parametrize("thousands", [",", " ", "'", "\u2019", "\xa0", "\u202f"])
@pytest.mark.parametrize(("frame", "column"), [(CLEAN, "income"), (WHOLE, "days")])
def test_thousands_marks(saved, frame, column, thousands):
    for data in (marked(frame, column, thousands), saved(marked(frame, column, thousands))):
        cohort = read(data)
        assert alike(cohort, read(frame)) and not cohort.notices and column in cohort.notes[0]


@pytest.mark.parametrize("thousands", [".", " ", "\u202f"])
@pytest.mark.parametrize("pattern", ["{}", "{} €"])
def test_thousands_marks_beside_decimal_commas(saved, thousands, pattern):
    frame = CLEAN.assign(days=WHOLE["days"])
    written = marked(marked(frame, "income", thousands, ",", pattern), "days", thousands)
    assert alike(read(saved(written, sep=";", decimal=",")), read(frame))


@pytest.mark.parametrize("pattern", ["{}%", "{} %", "${}"])
def test_a_symbol_throughout(pattern):
    assert alike(read(marked(CLEAN, "age", ",", pattern=pattern)), EXPECTED)


def test_percentages_mixed_with_shares():
    with pytest.raises(nps.InputError, match="'age' looks numeric"):
        read(CLEAN.assign(age=["30%", "0.3"] * 74 + ["5%"]))


@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_points_that_may_mark_thousands(saved, delimiter):
    file = saved(marked(WHOLE, "days", "."), sep=delimiter)
    assert told(read(file), "'days'", "'1.139'", "rows 6, 14", "decimal=")
    assert told(read(nps.read_data(file).rename(columns={"days": "t"}), time="t"), "'1.139'")
    assert not read(nps.read_data(file, decimal=".")).notices
    settled = read(nps.read_data(file, decimal=","))
    assert alike(settled, read(WHOLE)) and not settled.notices


def test_commas_that_may_mark_decimals(saved):
    frame = WHOLE.assign(income=WHOLE["income"] + 1000)
    file = saved(marked(frame, "income", ","))
    assert alike(read(file), read(frame)) and told(read(file), "'income'", "decimal=")
    assert not read(nps.read_data(file, decimal=".")).notices
    assert read(nps.read_data(file, decimal=",")).covariates["income"].values.max() == 4.999


def test_marks_in_an_unused_column_do_not_matter(saved):
    cohort = read(saved(CLEAN.assign(version="1.200", essay="word " * 30_000 + "\nend"), sep=";", decimal=","))
    assert alike(cohort, EXPECTED) and not cohort.notices


@pytest.mark.parametrize(
    "ending",
    [
        ["", "Source: district surveillance"],
        ["* Provisional, as of May, 2019"],
        ["Collected by the district health office,,,,,,", "Do not cite,,,,,,"],
        ["Note: days, cholera, age, occupation and income are self-reported, roughly"],
    ],
)
def test_footnotes(saved, ending):
    cohort = read(saved(LINES + ending))
    assert alike(cohort, EXPECTED) and told(cohort, "footnote", str(len(LINES + ending)))


def test_a_person_with_little_known_is_no_footnote(saved):
    with pytest.raises(nps.InputError, match=r"1 missing \(row 150\)"):
        read(saved([*LINES, "Village Z9,,,,,,"]))


@pytest.mark.parametrize(
    "header",
    [
        ["village,Follow-up,,vaccinated,Covariates,,", ",days,cholera,,age,occupation,income"],
        ["village,Follow-up,,vaccinated,age,occupation,income", ",days,cholera,,,,"],
        [",Follow-up,,,Covariates,,", LINES[0]],
        [LINES[0], ",(days),,,(years),,(taka)"],
        [LINES[0], "Village,Days at risk,Had cholera,Had the vaccine,Age,Job,Income"],
    ],
)
def test_headers_of_two_rows(saved, header):
    cohort = read(saved(header + LINES[1:]))
    assert alike(cohort, EXPECTED) and told(cohort, "Lines 1 and 2")


def workbook(tmp_path, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(tmp_path / "data.xlsx")
    return tmp_path / "data.xlsx"


def test_a_workbook_with_merged_headings_and_a_footnote(tmp_path):
    header = [["village", "Follow-up", None, "vaccinated", "Covariates"], list(CLEAN)]
    rows = [*header, *CLEAN.to_numpy().tolist(), [], ["* Source: district surveillance, 2019"]]
    cohort = read(workbook(tmp_path, rows, ["A1:A2", "B1:C1", "D1:D2", "E1:G1", "A153:G154"]))
    assert alike(cohort, EXPECTED) and len(cohort.notices) == 2


def test_a_merged_cell_holds_its_value_in_every_row(tmp_path):
    spans = [f"A{rows[0] + 2}:A{rows[-1] + 2}" for rows in CLEAN.groupby("village").indices.values()]
    file = workbook(tmp_path, [list(CLEAN), *CLEAN.to_numpy().tolist()], spans)
    cohort = read(nps.read_data(file).query("days != ''"))
    assert alike(cohort, EXPECTED) and told(cohort, "'village'", "merged cells", "2-4")


def commented(comments):
    return [f"{LINES[0]},comment", *(f"{line},{comments.get(n, 'fine')}" for n, line in enumerate(LINES[1:], 2))]


@pytest.mark.parametrize("comments", [{40: '"moved'}, {40: '"moved', 60: '"ill"'}, {9: '"a\nb"', 39: '"moved'}])
def test_an_unclosed_quotation_mark(saved, comments):
    with pytest.raises(nps.InputError, match=r"Line 40 .* never closed"):
        read(saved(commented(comments)))


def test_quotation_marks_that_pair_up_across_rows(saved):
    assert told(read(saved(commented({40: '"', 45: '"'}))), "Line 40", "5 more lines")


@pytest.mark.parametrize("comments", [{40: '"moved,\nthen ill"'}, {40: '5" tall'}, {150: '"moved'}])
def test_harmless_quotation_marks(saved, comments):
    cohort = read(saved(commented(comments)))
    assert alike(cohort, EXPECTED) and not cohort.notices


def test_a_file_that_mixes_encodings(tmp_path):
    lines = [
        line.replace("teacher", "técher").encode("cp1252" if n == 3 else "utf-8") for n, line in enumerate(LINES, 1)
    ]
    (tmp_path / "data.csv").write_bytes(b"\n".join(lines))
    cohort = read(tmp_path / "data.csv")
    assert alike(cohort, EXPECTED) and told(cohort, "line 3", "encoding=")


def test_damaged_files_raise_only_our_errors(tmp_path):
    rng = random.Random(1)
    pieces = [
        *(bytes([byte]) for byte in b"\",;\t|\n\r .-%'e09\x00\xff\xe9\x81"),
        b"NA",
        b"sep=",
        b"\xff\xfe",
        b"1e999",
    ]
    texts = ["\n".join(LINES[:12]), marked(CLEAN, "income", ".", ",").head(11).to_csv(sep=";", decimal=",")]
    outcomes = []
    for _ in range(int(os.environ.get("NPSACI_FUZZ_RUNS", "200"))):
        content = bytearray(rng.choice(texts).encode()[: rng.choice([3, 30, 100, 1000, 1000, 1000])])
        for _ in range(rng.choice([1, 1, 2, 5, 30])):
            start = rng.randrange(len(content) + 1)
            content[start : start + rng.choice([0, 0, 1, 8, 60])] = rng.choice(pieces) * rng.choice([0, 1, 1, 2, 7])
        (tmp_path / "data.csv").write_bytes(content)
        try:
            # Not through read_data, which would turn any exception into ours.
            outcomes.append(read(read_delimited(tmp_path / "data.csv", None, None), missing="drop").cluster_count)
        except nps.InputError:
            outcomes.append(0)
    assert 0 < sum(map(bool, outcomes)) < len(outcomes)

"""Each way of saving the data gives the table of the clean frame, or a message that names the cause."""

import gzip

import pandas as pd
import pyreadstat
import pytest

import npsaci_r as nps
from npsaci_r.data.formats import delimited
from tests.data_reading.study import FILE
from tests.helpers import fit, run_r, same


def csv(data, **options):
    return data.to_csv(**{"index": False, **options})


TEXT_FILES = {
    "plain": lambda data: csv(data).encode(),
    "byte-order mark": lambda data: csv(data).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda data: csv(data, sep="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda data: csv(data).encode("utf-16-le"),
    "Windows code page": lambda data: csv(data.assign(place="Besançon"), lineterminator="\r\n").encode("cp1252"),
    "old Mac line ends": lambda data: csv(data, lineterminator="\r").encode(),
    "decimal commas": lambda data: csv(data, sep=";", decimal=",").encode(),
    "quoted decimal commas": lambda data: csv(data, decimal=",").encode(),
    "declared separator": lambda data: ("sep=;\n" + csv(data, sep=";")).encode(),
    "title rows": lambda data: ("Cholera study, 1985\nExported 2020,,,,,,\n\n" + csv(data)).encode(),
    "empty rows": lambda data: (csv(data).replace("\n", "\n,,,,,,\n\n", 3) + "\n\n").encode(),
    "stray spaces": lambda data: csv(data).replace(",", " , ").encode(),
    "trailing commas": lambda data: csv(data, lineterminator=",\n").encode(),
    "write.csv": lambda data: csv(data.assign(unused=None), index=True, quoting=2, na_rep="NA").encode(),
    "write.table": lambda data: csv(data, index=True, index_label=False, sep=" ").encode(),
}


@pytest.mark.parametrize("kind", TEXT_FILES)
def test_text_files(data, result, tmp_path, kind):
    (tmp_path / "data.csv").write_bytes(TEXT_FILES[kind](data))
    assert same(fit(tmp_path / "data.csv"), result)


WRITERS = {
    "csv.gz": lambda data, path: path.write_bytes(gzip.compress(csv(data).encode())),
    "xlsx": lambda data, path: data.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda data, path: data.set_index("id").to_parquet(path),
    "feather": lambda data, path: data.to_feather(path),
    "dta": lambda data, path: data.to_stata(path, write_index=False, value_labels={"A": {0: "placebo", 1: "vaccine"}}),
    "sav": lambda data, path: pyreadstat.write_sav(data, path, variable_value_labels={"D": {0: "well", 1: "ill"}}),
    "xpt": lambda data, path: pyreadstat.write_xport(data, path),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_binary_files(data, result, tmp_path, suffix):
    WRITERS[suffix](data, tmp_path / f"data.{suffix}")
    assert same(fit(str(tmp_path / f"data.{suffix}")), result)


@pytest.mark.r
def test_files_written_by_r(data, result, tmp_path):
    data.to_csv(tmp_path / "data.csv", index=False)
    run_r(
        """d <- read.csv("data.csv"); write.csv2(d, "two.csv"); write.table(d, "table.txt")
        d <- transform(d, id = factor(id), D = D == 1, A = factor(A, 1:0, c("yes", "no")), day = Sys.Date())
        saveRDS(d, "plain.rds"); note <- "text"; save(d, note, file = "one.RData", compress = "xz")
        class(d) <- c("tbl_df", "tbl", "data.frame"); saveRDS(d, "tibble.rds")
        other <- d[1:9, ]; save(d, other, file = "both.rda")""",
        tmp_path,
    )
    for name in ("two.csv", "table.txt", "plain.rds", "one.RData", "tibble.rds"):
        assert same(fit(tmp_path / name), result), name
    with pytest.raises(nps.InputError, match="more than one data frame: d, other"):
        fit(tmp_path / "both.rda")
    assert same(fit(nps.read_data(tmp_path / "both.rda", name="d")), result)


@pytest.mark.r
@pytest.mark.parametrize("value", ["NA_integer_", "NA_real_", "NA", "NA_character_", "factor(NA)"])
def test_missing_values_of_r_are_missing(data, tmp_path, value):
    data.to_csv(tmp_path / "data.csv", index=False)
    code = f'v <- {value}; d <- read.csv("data.csv"); d$A <- match.fun(paste0("as.", class(v)))(d$A); d$A[4] <- v'
    run_r(code + '; saveRDS(d, "d.rds")', tmp_path)
    with pytest.raises(nps.InputError, match=r"'A' has 1 missing \(row 4\)"):
        fit(tmp_path / "d.rds")


def test_ids_with_leading_zeros_stay_distinct(data, tmp_path):
    data.assign(id=[f"{n // 2:0{1 + 2 * (n % 2)}}" for n in data["id"]]).to_csv(tmp_path / "data.csv", index=False)
    assert fit(tmp_path / "data.csv").settings["data"]["clusters"] == 60


def test_a_workbook_with_two_tables_needs_a_name(data, result, tmp_path):
    with pd.ExcelWriter(tmp_path / "data.xlsx") as workbook:
        data.head(20).to_excel(workbook, sheet_name="pilot", index=False)
        data.to_excel(workbook, sheet_name="main", index=False)
    with pytest.raises(nps.InputError, match="pilot, main"):
        fit(tmp_path / "data.xlsx")
    assert same(fit(nps.read_data(tmp_path / "data.xlsx", name="main")), result)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("empty.csv", b"", "no rows"),
        ("header.csv", b"id,Y,D,A,x1,x2\n", "no rows"),
        ("numbers.csv", b"1,2,0,1,5,6\n1,3,1,0,5,6\n", "no header"),
        ("cut.csv", b"id,Y,D,A,x1,x2\n1,2,0,1,5,6\n1,3,1,0,5,6\n1,3", "Line 4 .* has 2 fields"),
        ("na.csv", b"id,Y,D,A,x1,x2\n1,2,0,1,NA,6\n1,3,1,0,5,6\n", "'x1' has 1 missing"),
        ("mixed.csv", b"id;Y;D;A;x1;x2\n1;1.200;0;1;0,5;6\n1;1.300;1;0;5;6\n", "decimal mark"),
        ("grouped.csv", b"id;Y;D;A;x1;x2\n1;1,200;0;1;5;6\n1;300;1;0;5;6\n", "decimals or thousands"),
        ("binary.csv", bytes(range(256)), "not a text file"),
        ("broken.parquet", b"PAR1", "Cannot read"),
        ("broken.rds", b"text", "Cannot read"),
        ("old.xls", b"", "Save old.xls as"),
    ],
)
def test_unreadable_files_are_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(nps.InputError, match=message):
        fit(tmp_path / name)


def test_a_misspelt_file_gets_a_suggestion(tmp_path):
    (tmp_path / "cohort.csv").touch()
    with pytest.raises(nps.InputError, match=r"Did you mean 'cohort\.csv'"):
        fit(tmp_path / "cohrot.csv")


def cells_or_error(path):
    try:
        return nps.read_data(path).to_dict("list")
    except nps.InputError as error:
        return str(error)


@pytest.mark.parametrize("slip", ["", "\n", "# a remark\n", ",,,,,,\n", '"two\nlines",1,1,1,1,1,1\n'])
def test_a_large_file_is_read_as_a_small_one_is(slip, tmp_path, monkeypatch):
    lines = FILE.read_text().splitlines(keepends=True)
    (path := tmp_path / "data.csv").write_text("".join([*lines[:70], slip, *lines[70:]]))
    expected = cells_or_error(path)
    assert isinstance(expected, str) == slip.startswith("#")
    monkeypatch.setattr(delimited, "_LARGE", 1000)
    monkeypatch.setattr(delimited, "_ENDS", 400)
    if not slip:
        monkeypatch.delattr(delimited, "_without_collection")  # a clean file must not need the slower reader
    assert cells_or_error(path) == expected


@pytest.mark.parametrize(("opening", "delimiter"), [("", ", "), ("sep=§\n", "§")])
def test_a_large_file_may_have_a_padded_or_unusual_delimiter(opening, delimiter, tmp_path, monkeypatch):
    (path := tmp_path / "data.csv").write_text(opening + FILE.read_text().replace(",", delimiter), encoding="utf-8")
    monkeypatch.setattr(delimited, "_LARGE", 1000)
    assert cells_or_error(path) == cells_or_error(FILE)


@pytest.mark.parametrize("block", [1, 7])
def test_one_padded_cell_is_seen_where_two_blocks_meet(block, tmp_path, monkeypatch):
    lines = FILE.read_text().splitlines(keepends=True)
    (path := tmp_path / "data.csv").write_text("".join([*lines[:70], lines[70].replace(",", ", ", 1), *lines[71:]]))
    for name, size in (("_LARGE", 1000), ("_ENDS", 400), ("_BLOCK", block)):
        monkeypatch.setattr(delimited, name, size)
    assert cells_or_error(path) == cells_or_error(FILE)

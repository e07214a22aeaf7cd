"""The same data mean the same, whatever holds them."""

import datetime
import os
import shutil
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow
import pyreadstat
import pytest

import npsaci_r as nps
from tests.data_reading.study import CLEAN, FILE, SOME, alike, changed, read, told
from tests.helpers import run_r

EXPECTED = read(CLEAN)


@pytest.fixture(scope="module")
def haven_and_bit64():
    """The package does not need them, so the marker does not know them."""
    if "FALSE" in run_r("cat(requireNamespace('haven'), requireNamespace('bit64'))"):
        (pytest.fail if os.environ.get("NPSACI_REQUIRE_R") else pytest.skip)("R lacks haven or bit64")


def random_study(seed):
    """Missing values in every role, ids too long for a float, accents, and dates that go unused."""
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(40, 120))
    ids = rng.integers(12, size=rows)
    frame = pd.DataFrame(
        {
            "village": [pd.array(ids + 2**60), pd.array([f"Bārī {each}" for each in ids]), pd.array(ids)][seed % 3],
            "days": rng.exponential(100, rows).round(rng.integers(4)),
            "cholera": pd.Categorical(rng.choice(["ill", "well"], rows), ["well", "ill"]),
            "vaccinated": pd.array(rng.random(rows) < 0.5),
            "age": pd.array(rng.integers(-5, 60, rows)),
            "occupation": pd.Categorical(rng.choice(["pêcheur", "farmer", "Teacher"], rows)),
            "income": rng.normal(0, 10.0 ** rng.integers(-3, 6), rows).round(6),
            "seen": pd.to_datetime(rng.integers(20_000, size=rows), unit="D"),
        }
    )
    return frame.mask(rng.random(frame.shape) < 0.04)


def labelled(frame):
    """Factors as codes with labels, and long ids as text, as Stata and SPSS must hold them."""
    factors = list(frame.select_dtypes("category"))
    codes = {name: (frame[name].cat.codes + 1.0).replace(0, np.nan) for name in factors}
    plain = frame.assign(**codes, village=frame["village"].astype("string").fillna("").astype(object))
    labels = {name: dict(enumerate(frame[name].cat.categories, 1)) for name in factors}
    return plain.astype({"vaccinated": float, "age": float}), {"variable_value_labels": labels}


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "txt": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", na_rep="NA", encoding="utf-16"),
    "xlsx": lambda frame, path: frame.astype({"village": "string"}).to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "feather": lambda frame, path: polars.from_pandas(frame).write_ipc(path),
    "dta": lambda frame, path: pyreadstat.write_dta(labelled(frame)[0], path, **labelled(frame)[1]),
    "sav": lambda frame, path: pyreadstat.write_sav(labelled(frame)[0], path, **labelled(frame)[1]),
    "xpt": lambda frame, path: pyreadstat.write_xport(
        labelled(frame.astype({"cholera": object, "occupation": object}))[0], path
    ),
}
OPTIONS = {"event_value": "ill", "missing": "impute+drop"}


def agrees(data, frame):
    cohort, expected = read(data, **OPTIONS), read(frame, **OPTIONS)
    return alike(cohort, expected) and cohort.notices == expected.notices


@pytest.mark.parametrize("seed", range(6))
def test_round_trips(tmp_path, seed):
    frame = random_study(seed)
    for suffix, write in WRITERS.items():
        write(frame, tmp_path / f"data.{suffix}")
        assert agrees(tmp_path / f"data.{suffix}", frame), suffix
    arrow = pyarrow.Table.from_pandas(frame)
    for data in (polars.from_pandas(frame), arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype), frame.astype(object)):
        assert agrees(data, frame), type(data)


@pytest.mark.r
def test_round_trips_through_r(tmp_path, haven_and_bit64):
    for seed in range(3):
        random_study(seed).to_csv(tmp_path / f"{seed}.csv", index=False)
    run_r(
        """for (seed in 0:2) {
            d <- read.csv(paste0(seed, ".csv"), na.strings = "", encoding = "UTF-8", colClasses = c(
                village = "character", cholera = "factor", vaccinated = "logical", seen = "Date"))
            if (seed != 1) d$village <- list(bit64::as.integer64, NULL, as.integer)[[seed + 1]](d$village)
            saveRDS(d, paste0(seed, ".rds")); text <- file(paste0(seed, "ascii.rds"), "w")
            serialize(d, text, ascii = NA, version = 2); close(text)
            save(d, file = paste0(seed, ".RData"), compress = "bzip2")
            writeBin(serialize(d, NULL, xdr = FALSE), paste0(seed, "native.rds"))
        }""",
        tmp_path,
    )
    for seed in range(3):
        for ending in (".rds", "ascii.rds", ".RData", "native.rds"):
            assert agrees(tmp_path / f"{seed}{ending}", random_study(seed)), (seed, ending)


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
@pytest.mark.parametrize(
    ("labels", "event_value"),
    [({1: "No", 2: "Yes"}, "Yes"), ({1: "No", 2: "Yes"}, 2), ({1: "0", 2: "1"}, 1), ({2: "Ill"}, "Ill")],
)
def test_a_label_comes_before_a_code(tmp_path, write, labels, event_value):
    file = tmp_path / f"data.{write.__name__[-3:]}"
    write(CLEAN.assign(cholera=CLEAN["cholera"] + 1), file, variable_value_labels={"cholera": labels})
    cohort = read(file, event_value=event_value)
    assert alike(cohort, EXPECTED) and not cohort.notices


def test_doubts_that_labels_raise(tmp_path):
    labels = {"cholera": {1: "No", 2: "Yes"}, "age": {50: "Refused"}, "status": {0: "Died", 1: "Censored"}}
    frame = changed("age", 50).assign(cholera=CLEAN["cholera"] + 1, status=1 - CLEAN["cholera"])
    pyreadstat.write_sav(frame, tmp_path / "data.sav", variable_value_labels=labels)
    assert told(read(tmp_path / "data.sav"), "'age' has 50")
    assert told(read(tmp_path / "data.sav", covariates=[], event_value=1), "names 'No'")
    assert told(read(tmp_path / "data.sav", covariates=[], event="status"), "event_value='Died'")


@pytest.mark.parametrize("catalog", ["formats.sas7bcat", "DATA.sas7bcat"])
def test_the_labels_of_sas_are_in_a_catalog(tmp_path, catalog):
    """The catalog, written with ReadStat, has the format OUTCOME: 1 is Died and 2 is Alive."""
    frame = CLEAN.assign(cholera=2 - CLEAN["cholera"])
    pyreadstat.write_xport(frame, tmp_path / "data.xpt", variable_format={"cholera": "OUTCOME5."})
    shutil.copy(FILE.with_name("formats.sas7bcat"), tmp_path / catalog)
    assert alike(read(tmp_path / "data.xpt", event_value="Died"), EXPECTED)
    (tmp_path / catalog).write_text("damaged")
    assert told(read(tmp_path / "data.xpt", event_value=1), "Cannot read the labels")


def test_single_precision_times_are_the_times_that_were_typed(tmp_path):
    CLEAN.astype({"days": np.float32}).to_stata(tmp_path / "data.dta", write_index=False)
    assert alike(read(tmp_path / "data.dta"), EXPECTED)


def test_an_impossible_date_in_an_unused_column(tmp_path):
    pyreadstat.write_dta(CLEAN.assign(seen=1e12), tmp_path / "data.dta", variable_format={"seen": "%td"})
    assert alike(read(tmp_path / "data.dta"), EXPECTED)


def test_types_of_polars(tmp_path):
    frame = polars.from_pandas(CLEAN).with_columns(
        polars.col("village").cast(polars.Categorical),
        polars.col("occupation").cast(polars.Enum(["teacher", "fisher", "farmer", "unused"])),
        visits=polars.lit([1, 2]),
        both=polars.struct("age", "income"),
        far=polars.lit(2**31 - 1).cast(polars.Date),
    )
    frame.write_ipc(tmp_path / "data.feather")
    for data in (frame.with_columns(polars.Series("any", [object()] * 149)), frame.lazy(), tmp_path / "data.feather"):
        assert alike(read(data), EXPECTED)
    with pytest.raises(nps.InputError, match="'visits' holds lists"):
        read(frame, covariates=["visits"])


@pytest.mark.parametrize(
    ("value", "message"), [(datetime.datetime(2020, 1, 2), "dates"), (datetime.timedelta(days=3, hours=1), "durations")]
)
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_dates_and_durations_are_never_plain_numbers(tmp_path, suffix, value, message):
    frame, file = CLEAN.assign(age=value), tmp_path / f"data.{suffix}"
    if suffix == "xlsx":  # pandas would write a duration as a plain number
        book = openpyxl.Workbook()
        for row in [list(frame), *frame.to_numpy().tolist()]:
            book.active.append(row)
        book.save(file)
    else:
        WRITERS[suffix](frame, file)
    if suffix != "parquet":  # a workbook's cells are read as text
        with pytest.raises(nps.InputError, match=f"holds {message}"):
            read(file)
    else:
        cohort = read(file)
        assert any(f"the {message} in the covariate age" in note for note in cohort.notes)
        assert cohort.covariates["age"].values == pytest.approx({"dates": 18_263, "durations": 73 / 24}[message])


def test_na_is_a_label_where_the_container_has_its_own_missing_value():
    frame = CLEAN.replace({"occupation": {"farmer": "AS", "fisher": "EU", "teacher": "NA"}})
    for data in (frame.astype({"occupation": "category"}), polars.from_pandas(frame)):
        assert alike(read(data), EXPECTED)
        with pytest.raises(nps.InputError, match=r"'occupation' has .* missing"):
            read(data, na_values=["NA"])
    assert "NA in occupation" in read(frame, missing="impute").notes[0]


R_FILES = """
d <- read.csv("{file}"); some <- seq(3, 149, 20)
write <- function(name, ...) {{ e <- d; e[names(list(...))] <- list(...); saveRDS(e, paste0(name, ".rds")) }}
write("labelled", cholera = haven::labelled(2 - d$cholera, c(Died = 1, Alive = 2)))
haven::write_dta(readRDS("labelled.rds"), "labelled.dta")
haven::write_sas(transform(d, cholera = structure(2 - cholera, format.sas = "OUTCOME")), "sas.sas7bdat")
write("letters", cholera = haven::labelled(c("A", "D")[d$cholera + 1], c(Died = "D", Alive = "A")))
haven::write_dta(transform(d, cholera = factor(cholera)), "factor.dta")
write("declared", days = haven::labelled_spss(replace(d$days, some, 999), c(Unknown = 999), na_values = 999))
write("range", days = haven::labelled_spss(replace(d$days, some, -9), na_range = c(-Inf, -1)))
haven::write_sav(readRDS("declared.rds"), "declared.sav")
write("tagged", days = haven::labelled(replace(d$days, some, haven::tagged_na("a")), c(No = haven::tagged_na("a"))))
write("long", days = replace(bit64::as.integer64(d$days * 10 + 0.5), some, NA))
write("difftime", days = as.difftime(d$days, units = "days"))
write("region", occupation = factor(d$occupation, labels = c("AS", "EU", "NA")))
latin <- transform(d, occupation = iconv(sub("teacher", "t\\u00e9", occupation), "UTF-8", "latin1"))
Encoding(latin$occupation) <- "unknown"
bytes <- serialize(latin, NULL); header <- 18 + as.integer(bytes[18])
writeBin(c(bytes[1:17], as.raw(6), charToRaw("CP1252"), bytes[-(1:header)]), "latin.rds")

d$scaled <- scale(d$age); d$y <- survival::Surv(d$days, d$cholera); d$curve <- poly(d$age, 2)
d$states <- survival::Surv(d$days, factor(replace(d$cholera, some, 2), 0:2, c("none", "cholera", "death")))
d$periods <- survival::Surv(d$days / 2, d$days, d$cholera); d$added <- addNA(replace(d$occupation, some, NA))
d$down <- 149:1; d$text <- as.character(149:1); d$lists <- as.list(d$age); d$never <- as.Date(Inf, "1970-01-01")
d$raw <- as.raw(1); d$complex <- 1i; d$inner <- d[1:2]; d$clock <- as.POSIXlt("2020-01-01"); d$sorted <- sort(d$age)
saveRDS(d, "odd.rds"); rm(latin)
linear <- lm(days ~ age, d); cox <- survival::coxph(y ~ age, d); general <- glm(cholera ~ age, binomial, d)
own <- compiler::cmpfun(function(x, ...) for (i in x) print(i)); base <- mean; primitive <- sum; place <- new.env()
place$d <- d; counts <- table(d$village); bytes <- as.raw(1:3); package <- as.environment("package:stats")
setClass("Own", representation(x = "numeric")); formal <- new("Own", x = 1); formula <- y ~ x
suppressWarnings({{ save.image("all.RData"); save.image("text.RData", ascii = TRUE) }})
"""


@pytest.fixture(scope="module")
def r_files(tmp_path_factory, haven_and_bit64):
    folder = tmp_path_factory.mktemp("r")
    (folder / "write.R").write_text(R_FILES.format(file=FILE.as_posix()))
    run_r("source('write.R')", folder)
    shutil.copy(FILE.with_name("formats.sas7bcat"), folder)
    return folder


needs_r = pytest.mark.r("survival")


@needs_r
@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("labelled.rds", {"event_value": "Died"}),
        ("labelled.rds", {"event_value": 1}),
        ("labelled.dta", {"event_value": "Died"}),
        ("sas.sas7bdat", {"event_value": "Died"}),
        ("letters.rds", {"event_value": "D"}),
        ("factor.dta", {"event_value": 1}),
        ("difftime.rds", {}),
        ("region.rds", {}),
        ("latin.rds", {}),
        ("odd.rds", {}),
        ("odd.rds", {"time": "y", "event": "y"}),
        ("all.RData", {}),
        ("text.RData", {}),
    ],
)
def test_files_of_r_give_the_clean_cohort(r_files, file, options):
    cohort = read(r_files / file, **options)
    assert alike(cohort, EXPECTED)
    has_start_stop_column = file in ("odd.rds", "all.RData", "text.RData")  # unused, and rightly remarked on
    assert ["delayed entry" in notice for notice in cohort.notices] == [True] * has_start_stop_column


@needs_r
@pytest.mark.parametrize("file", ["declared.rds", "declared.sav", "range.rds", "tagged.rds", "long.rds"])
def test_what_r_calls_missing_is_missing(r_files, file):
    frame = CLEAN.assign(days=(CLEAN["days"] * 10).round()) if file == "long.rds" else CLEAN
    assert alike(read(r_files / file, missing="drop"), read(changed("days", None, frame=frame), missing="drop"))


@needs_r
def test_columns_of_r(r_files):
    frame = nps.read_data(r_files / "odd.rds")
    scaled = read(frame, covariates=["scaled"]).covariates["scaled"].values
    np.testing.assert_allclose(np.sort(scaled), np.sort(CLEAN["age"] - CLEAN["age"].mean()) / CLEAN["age"].std())
    assert frame["down"].tolist() == frame["text"].astype(int).tolist() == list(range(149, 0, -1))
    assert frame["added"].isna().tolist() == SOME.tolist() and {"curve.2", "inner.days"} <= set(frame)
    assert "té" in nps.read_data(r_files / "latin.rds")["occupation"].tolist()
    states = read(frame, time="states", event="states", competing_values=["death"])
    assert states.competing.sum() == 8 and states.event.sum() == CLEAN["cholera"][~SOME].sum()


@needs_r
@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        ("labelled.rds", {}, "has the values Alive, Died"),
        ("labelled.dta", {}, "has the values Alive, Died"),
        ("odd.rds", {"time": "states", "event": "states"}, "competing_values.*censored_values"),
        ("odd.rds", {"time": "periods", "event": "periods"}, "no column 'periods'"),
        ("odd.rds", {"covariates": ["lists"]}, "holds lists"),
    ],
)
def test_what_r_files_leave_open(r_files, file, options, message):
    with pytest.raises(nps.InputError, match=message):
        read(r_files / file, **options)


@pytest.mark.r
def test_a_frame_of_rpy2():
    code = f"""
import rpy2.robjects
from tests.data_reading.study import *
rpy2.robjects.r('d <- read.csv("{FILE.as_posix()}", stringsAsFactors = TRUE)')
frame = rpy2.robjects.r("d$cholera[seq(3, 149, 20)] <- NA; d")
assert alike(read(frame, missing="drop"), read(changed("cholera", None), missing="drop"))
"""
    # Started here, R would not have the options that the learners give it.
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=FILE.parents[3])
    assert done.returncode == 0, done.stderr

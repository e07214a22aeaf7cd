"""What looks wrong is told, the advice gives the clean answer, and ordinary data raise no alarm."""

import os
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from tests.data_reading.study import CLEAN, SOME, alike, changed, read, told
from tests.helpers import COLUMNS, run_r, small_cohort

EXPECTED = read(CLEAN)


@pytest.mark.parametrize(
    ("name", "values", "event_value"),
    [
        ("cholera", 2 - CLEAN["cholera"], 1),
        ("status", 2 - CLEAN["cholera"], 1),
        ("CNSR", 1 - CLEAN["cholera"], 0),
        ("isCensored", CLEAN["cholera"] == 0, "False"),
        ("alive_at_end", np.where(CLEAN["cholera"], "no", "yes"), "no"),
    ],
)
def test_an_event_upside_down(name, values, event_value):
    frame = CLEAN.assign(**{name: values})
    cohort = read(frame, event=name)
    assert cohort.event.sum() == 50 and told(cohort, name, "rows 2, 3", f"give event_value={event_value!r}")
    settled = read(frame, event=name, event_value=event_value)
    assert alike(settled, EXPECTED) and not settled.notices


def test_events_that_all_end_with_the_study():
    assert told(read(CLEAN.assign(days=CLEAN["days"].where(CLEAN["cholera"] == 0, 1500))), "event_value=0")


def test_a_treatment_named_for_the_untreated():
    assert told(read(CLEAN.assign(placebo=1 - CLEAN["vaccinated"]), treatment="placebo"), "treated_value=0")


def test_reasons_for_censoring():
    frame = CLEAN.assign(CNSR=(1 - CLEAN["cholera"]) * (1 + CLEAN.index % 2))
    cohort = read(frame, event="CNSR", event_value=0, censored_values=[1, 2])
    assert alike(cohort, EXPECTED) and not cohort.notices


@pytest.mark.parametrize(
    ("column", "code"),
    [
        ("days", 9999),
        ("days", 999),
        ("age", 999),
        ("age", 99),
        ("age", -99),
        ("age", -1),
        ("age", 999.9),
        ("income", 99999),
        ("village", 999),
        ("village", "Unknown"),
        ("occupation", -9),
    ],
)
def test_codes_for_missing(column, code):
    frame = changed(column, code)
    assert told(read(frame), "rows 3, 23", f"na_values={{{column!r}: [{code!r}]}}")
    settled = read(frame, na_values={column: [code]}, missing="drop")
    assert alike(settled, read(changed(column, None), missing="drop")) and not settled.notices
    assert not read(frame, na_values={column: []}).notices


def test_a_code_among_numbered_clusters_or_answers():
    assert told(read(changed("village", 999, frame=CLEAN.assign(village=CLEAN["village"].factorize()[0]))), "999")
    assert told(read(changed("age", 9, frame=CLEAN.assign(age=CLEAN.index % 3))), "'age' has 9")


def test_a_code_among_subgroups_or_with_a_thousands_mark():
    assert told(read(changed("sex", 99, frame=CLEAN.assign(sex=CLEAN.index % 2)), by="sex"), "a subgroup")
    frame = changed("income", "99,999", frame=CLEAN.astype({"income": str}))
    assert told(read(frame), "99999")
    assert alike(read(frame, na_values=99999, missing="drop"), read(changed("income", None), missing="drop"))


def test_declaring_a_code_keeps_long_ids_apart():
    frame = changed("village", -9, frame=CLEAN.assign(village=CLEAN["village"].factorize()[0] + 2**60))
    assert read(frame, na_values=[-9], missing="drop").cluster_count == 30


def test_the_integer_na_of_r():
    frame = CLEAN.assign(age=np.where(SOME, -(2**31), CLEAN.index % 50).astype(np.int32))
    with pytest.raises(nps.InputError, match="'age' has 8 missing"):
        read(frame)


@pytest.mark.parametrize(
    "respell",
    [
        str.lower,
        lambda text: text.replace(" ", "\xa0"),
        lambda text: text.replace(" ", "  "),
        "{}\u200b".format,
        "{}.".format,
        "<b>{}</b>".format,
        "<b>{}</b>&nbsp;".format,
        "**{}**".format,
        lambda text: unicodedata.normalize("NFD", text),
    ],
)
@pytest.mark.parametrize("column", ["village", "occupation"])
def test_labels_spelled_two_ways(column, respell):
    labels = "Né " + CLEAN[column]
    assert told(read(CLEAN.assign(**{column: labels.mask(SOME, labels.map(respell))})), column, "spell them alike")


def test_ids_that_a_spreadsheet_rounded():
    assert told(read(changed("village", "1.23457E+15")), "rounds long numbers")


@pytest.mark.parametrize(
    "values",
    [
        CLEAN["age"].astype(int).astype(str) + " y",
        (CLEAN["income"] / 1000).round(1).astype(str).mask(CLEAN["income"] < 2500, "<LOD"),
        (CLEAN["income"] / 1000).round(1).astype("category"),
    ],
)
def test_numbers_read_as_categories(values):
    assert told(read(CLEAN.assign(age=values)), "'age' looks numeric", "categorical=")
    assert not read(CLEAN.assign(age=values), categorical=["age"]).notices


def test_a_unit_is_not_mistaken_for_an_id():
    with pytest.raises(nps.InputError, match="has units"):
        read(CLEAN.assign(income=CLEAN["income"].astype(str) + " taka"))


def periods():
    people = CLEAN.assign(person_id=CLEAN.index + 1, start=0.0)
    long = people["days"] > 100
    first = people.assign(days=people["days"].clip(upper=100), cholera=people["cholera"] * ~long)
    return pd.concat([first, people[long].assign(start=100.0)]).sort_index(kind="stable")


@pytest.mark.parametrize(
    ("change", "clue"),
    [
        (lambda frame: frame, "'start'"),
        (lambda frame: frame.drop(columns="person_id").rename(columns={"start": "t1"}), "'t1'"),
        (lambda frame: frame.drop(columns="start"), "'person_id'"),
        (lambda frame: frame.drop(columns="start").rename(columns={"person_id": "ID"}), "'ID'"),
        (lambda frame: frame.drop(columns=["start", "person_id"]), "same cluster, treatment and covariates"),
        (lambda _: pd.concat([CLEAN, CLEAN]), "copies"),
    ],
)
def test_several_rows_a_person(change, clue):
    assert told(read(change(periods())), clue, "several rows a person", "person=")


def test_a_person_must_be_unique():
    with pytest.raises(nps.InputError, match="repeats within a cluster"):
        read(periods(), person="person_id")


@pytest.mark.parametrize("label", ["Total", None])
def test_a_row_of_totals(label):
    frame = pd.concat([CLEAN, pd.DataFrame([{**CLEAN.sum(numeric_only=True), "village": label}])])
    with pytest.raises(nps.InputError, match=r"99 in row 150.* total") as error:
        read(frame)
    assert "competing" not in str(error.value)


def test_a_code_in_the_status():
    with pytest.raises(nps.InputError, match=r"9 in rows 3, 23.*'unknown'.*na_values"):
        read(changed("cholera", 9))


@pytest.mark.parametrize("mark", [1, "x"])
def test_blanks_that_mean_no(mark):
    frame = CLEAN.assign(cholera=np.where(CLEAN["cholera"], mark, None))
    with pytest.raises(nps.InputError, match=r"blanks may mean no.*censored_values=\['NA'\]") as error:
        read(frame, event_value=mark)
    assert "drop" not in str(error.value)
    assert told(read(frame, event_value=mark, missing="drop"), "blanks may mean no")
    assert alike(read(frame, censored_values=["NA"]), EXPECTED)


def test_blanks_that_repeat_the_cell_above():
    with pytest.raises(nps.InputError, match="repeat the cell above"):
        read(changed("village", None, CLEAN["village"].duplicated()))


def test_a_response_of_ones_and_twos():
    frame = CLEAN.assign(cholera=2 - CLEAN["cholera"])
    assert told(read(frame, time=None, event=None, response="cholera"), "event_value")


@pytest.mark.parametrize(
    "values",
    [
        CLEAN.index % 3 - 1,
        CLEAN.index % 100,
        np.array(["AA", "Aa", "aa"])[CLEAN.index % 3],
        (CLEAN.index % 9 * 10).map(lambda low: f"{low}-{low + 9}"),
        np.array(["5 mg", "10 mg", "20 mg"])[CLEAN.index % 3],
        np.array(["unknown", "urban", "rural"])[CLEAN.index % 3],
        pd.Categorical(CLEAN.index % 12),
    ],
)
def test_ordinary_covariates_raise_no_alarm(values):
    assert not read(CLEAN.assign(age=values, household_id=CLEAN.index // 2, id=CLEAN["village"])).notices


def test_synthetic_cohorts_raise_no_alarm():
    assert not EXPECTED.notices and not EXPECTED.notes
    assert not read(small_cohort(), **COLUMNS).notices
    for frame in (nps.datasets.vaccine(), nps.datasets.cholera(), nps.datasets.simulation()):
        assert not read(frame, **COLUMNS | {"covariates": list(frame.columns[4:])}).notices


@pytest.mark.parametrize(
    ("file", "cluster", "response", "treatment"),
    [
        ("gambia.csv", "village", "pos", "netuse"),
        ("rsby.csv", "village", "spending", "assigned"),
        ("vaccinesim.csv", "group", "Y", "A"),
        ("voters.csv", "family", "voted02p", "treated"),
        ("authors_toy/data.csv", "id", "Y", "A"),
    ],
)
def test_public_data_raise_no_alarm(file, cluster, response, treatment):
    if "NPSACI_PUBLIC_DATA" not in os.environ:
        pytest.skip("NPSACI_PUBLIC_DATA does not name the folder of public data")
    frame = nps.read_data(Path(os.environ["NPSACI_PUBLIC_DATA"]) / file)
    roles = {"cluster": cluster, "response": response, "treatment": treatment}
    others = [name for name in frame if name not in roles.values()]
    others = [name for name in others if name != "B"]  # who took part in vaccinesim, which does decide eligibility
    for covariates in (others, []):
        assert not read(frame, time=None, event=None, covariates=covariates, **roles).notices


# Each data set's time and status. All its other measurements serve as covariates.
SURVIVAL = """aml time status, cgd0 futime -, flchain futime death, gbsg rfstime status,
lung time status, mgus futime death, mgus2 futime death, myeloid futime death,
nafld1 futime status, nwtco edrel rel, ovarian futime fustat, pbc time -, rats time status,
rotterdam dtime death, stanford2 time status, transplant futime -,
udca1 futime status, veteran time status, jasa futime fustat"""


@pytest.mark.r("survival")
def test_the_data_of_the_survival_package(tmp_path):
    sets = [each.split() for each in SURVIVAL.split(",")]
    names = [name for name, *_ in sets] + ["myeloma"]
    run_r(
        f"""library(survival); for (d in list({", ".join(map(repr, names))})) assign(d, get(d))
        split <- survSplit(Surv(time, status) ~ ., veteran, cut = c(60, 120))
        merged <- tmerge(pbc[1:312, 1:6], pbc[1:312, ], id = id, death = event(time, status == 2))
        merged <- tmerge(merged, pbcseq, id = id, bili = tdc(day, bili))
        save({", ".join(names)}, split, merged, file = "all.RData")""",
        tmp_path,
    )

    def cohort_of(name, time, status, run=2):
        frame = nps.read_data(tmp_path / "all.RData", name=name)
        plain = frame.drop(columns=[time, status, "time", "id", "pid", "seqno", "tstart"], errors="ignore")
        covariates = [each for each in plain.select_dtypes(exclude="datetime") if plain[each].notna().any()]
        frame = frame.assign(site=frame.index // 8, arm=frame.index // run % 2, **{"-": frame.index % 2})
        roles = {"cluster": "site", "time": time, "event": status, "treatment": "arm", "covariates": covariates}
        return read(frame, missing="impute+drop", **roles)

    assert {name: notices for name, *roles in sets if (notices := cohort_of(name, *roles).notices)} == {}
    with pytest.raises(nps.InputError, match="Delayed entry"):
        cohort_of("myeloma", "futime", "death")
    assert told(cohort_of("split", "time", "status", run=8), "several rows a person")
    assert told(cohort_of("merged", "tstop", "death", run=8), "several rows a person")

"""`npsaci check` and `check_data`, and the way from a file's oddities to a saved result."""

import shlex

import pytest

import npsaci_r as nps
from npsaci_r.cli import main
from npsaci_r.data.description import opening_lines
from tests.data_reading.study import CLEAN, FILE, ROLES, changed, read
from tests.helpers import fit

FLAGS = "--cluster village --time days --event cholera --treatment vaccinated --covariates age,occupation,income "


@pytest.fixture
def check(tmp_path, capsys):
    def run(frame, words=""):
        frame.to_csv(tmp_path / "data.csv", index=False)
        assert main(["check", str(tmp_path / "data.csv"), *shlex.split(words)]) == 0
        return capsys.readouterr().out

    return run


def test_what_was_read():
    frame = changed("age", None, [True] * 2 + [False] * 147, changed("cholera", 2, CLEAN.index > 145))
    cohort = read(changed("days", None, CLEAN.index == 5, frame), competing_values=[2], missing="impute+drop")
    assert opening_lines(cohort.reading) == {
        "People": "148 in 30 clusters (village) of size 3 to 7 (median 5)",
        "Treated": "78 with vaccinated = 1; untreated: 70 with 0",
        "Events": "96 with cholera = 1 (39 treated, 57 untreated); censored: 49 with 0",
        "Competing": "3 with cholera = 2",
        "Times": "days, 1.9 to 1,465.1",
        "Covariates": "age (number, 1.1 to 69.9, 2 imputed); occupation (3 categories: farmer, fisher, teacher); "
        "income (number, 411.14 to 3,999.3)",
        "Dropped": "1 of 149 rows, for missing values; 1 of them still counts as a peer",
    }


@pytest.mark.parametrize(
    ("response", "text"), [("cholera", "99 with cholera = 1"), ("age", "1.1 to 69.9, mean 36.127")]
)
def test_a_response_is_described_without_time(response, text):
    lines = opening_lines(read(CLEAN, time=None, event=None, response=response, covariates=[]).reading)
    assert text in lines["Response"] and list(lines) == ["People", "Treated", "Response", "Covariates", "Dropped"]


def test_the_command_prints_what_the_function_does(check, capsys):
    frame = changed("age", 999)
    with pytest.warns(nps.NpsaciWarning, match="999"):
        found = nps.check_data(frame, **ROLES)
    assert capsys.readouterr().out == f"{found}\n" == check(frame, FLAGS)
    assert "99 with cholera = 1" in str(found) and "TypeB: every estimand at alpha = " in str(found)


@pytest.mark.parametrize("flags", ["--na-values age=999 --missing drop", "--na-values age="])
def test_following_a_notice(check, flags):
    assert "Nothing looks wrong" in check(changed("age", 999), FLAGS + flags)


def test_the_values_asked_for(check):
    assert "every estimand at 0.5; not mu" in check(CLEAN, FLAGS + "--thetas 0.01,0.5 --taus 300")


def test_listing_the_columns(check):
    frame = changed("age", None).assign(seen="2020-01-31", ill=CLEAN["cholera"] == 1)
    columns = nps.check_data(frame).columns.set_index("column")
    assert columns["type"].tolist() == ["text", *["number"] * 4, "text", "number", "date", "logical"]
    assert columns.loc["age", "missing"] == 8 and "farmer, fisher, teacher" in check(frame)


def test_a_misspelt_argument():
    with pytest.raises(nps.InputError, match="Did you mean 'cluster'"):
        nps.check_data(CLEAN, clusters="village")


def test_a_readers_notice_is_saved_with_the_result(tmp_path):
    (tmp_path / "data.csv").write_text(FILE.read_text() + "\nSource: synthetic\n")
    with pytest.warns(nps.NpsaciWarning) as raised:
        fit(nps.read_data(tmp_path / "data.csv"), **ROLES, outcome=nps.Risk(300)).save(tmp_path / "out.csv")
    saved = nps.load(tmp_path / "out.csv")
    assert "footnote" in saved.diagnostics.warnings[0] and str(raised[0].message) == saved.diagnostics.warnings[0]
    assert saved.settings["reading"] == read(CLEAN).reading

"""No fit is lost to a slip in the output flags."""

import re
import shlex

import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r.cli import main
from npsaci_r.commands.options import EXPORTS
from tests.helpers import small_trial

DATA = "fit data.csv --cluster id --treatment A --covariates x2 --learners native --folds 2 --seed 1 "
FIT = DATA + "--time Y --event D --taus 3 --thetas 0.4,0.6 "


@pytest.fixture
def run(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    data.to_csv("data.csv", index=False)
    return lambda words: (main(shlex.split(words)), *capsys.readouterr())


@pytest.fixture
def fitted_already(monkeypatch, result):
    """The shared result, with policy values 0.3, 0.5 and 0.7, in place of a fit."""
    copy = nps.Result(**{name: getattr(result, name) for name in result.__dataclass_fields__})
    copy.settings = type(result.settings)(result.settings)
    monkeypatch.setattr("npsaci_r.analysis.CrossFitAnalysis.run", lambda _: copy)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (FIT + "--contrast typeb:0.4 typeb:0.5", "needs TypeB at 0.5, but its values are 0.4, 0.6"),
        (FIT + "--contrast typeb:0.4 tpb:0.6", "must be one of TypeB"),
        (FIT + "--contrast typeb:0.4:de typeb:0.6", "must be one of mu, mu_1, mu_0"),
        (FIT + "--contrast typeb:0.4:mu:mu typeb:0.6", "POLICY:VALUE:MEAN"),
        (FIT.replace("0.4,0.6", "0.4") + "--test", "at least two values"),
        (FIT.replace("0.4,0.6", "0.4") + "--export tests t.csv", "at least two values"),
        (FIT + "--export subgroup-test t.csv", "needs --by"),
        (FIT + "--export tipping-points t.csv", "needs --confounding"),
        (DATA + "--response x1 --thetas 0.4,0.6 --plot map m.png", "no times"),
        (FIT + "--report r.pdf", "name it r.html"),
        (FIT + "--plot effects p.png --per inf", "--per must be"),
        (FIT + "--splits 100000", "more than the limit"),
        (DATA + "--response x1 --thetas 0.4,0.6 --scale ratio", "negative values"),
    ],
)
def test_slips_are_refused_before_the_fit(run, monkeypatch, words, message):
    monkeypatch.setattr("npsaci_r.analysis.cross_fit", lambda *_: pytest.fail("The fit began."))
    status, out, err = run(words)
    assert status == 1 and out == "" and message in err


def test_every_table_can_be_exported(run):
    trial = small_trial([0.3, 0.7], 24).assign(took=lambda rows: rows["A"] * (rows.index % 5 > 0))
    pd.concat([trial.assign(copy=1), trial.assign(copy=2, Z=trial["Z"] + trial["x2"])]).to_csv(
        "copies.csv", index=False
    )
    trial.to_csv("trial.csv", index=False)
    in_trial = "--cluster id --treatment A --response Z --design two-stage:arm --out out.csv "
    trial.assign(a=trial["id"] % 2, b=trial["id"] // 2 % 2).to_csv("arms.csv", index=False)
    in_arms = "--cluster id --response D --person-time Y --design cluster-randomized --arm a --arm b --control 0,0 "
    commands = {
        f"fit trial.csv {in_trial} --uptake took ": [
            name for name in EXPORTS if re.match("rand|upt|compl|flow|icc", name)
        ],
        f"fit arms.csv {in_arms} --covariates x1 ": ["arm-test", "factorial", "person-time", "baseline"],
        f"fit copies.csv {in_trial} --imputation copy ": [name for name in EXPORTS if name.startswith("missing")],
    }
    needs = "--by x2 --confounding person=1.5 --contrast typeb:0.6 typeb:0.4 --splits 2 --target-mean 0.5 "
    commands[FIT + needs] = [name for name in EXPORTS if not any(name in each for each in commands.values())]
    for command, names in commands.items():
        status, _, err = run(command + "".join(f"--export {name} {name}.csv " for name in names))
        assert status == 0, err
    assert [name for name in EXPORTS if pd.read_csv(f"{name}.csv").empty] == []


def test_findings_in_sentences_and_a_figure(run, fitted_already, result, tmp_path):
    status, out, _ = run(FIT + "--explain --time-unit weeks --plot forest f.svg")
    assert status == 0 and result.explain(time_unit="weeks") in out and "weeks" in (tmp_path / "f.svg").read_text()


def test_contrasts_ignore_case(run, fitted_already):
    status, out, _ = run(FIT.replace("0.4,0.6", "0.3,0.5,0.7") + "--contrast typeb:0.7 TYPEB:0.3:MU_0")
    assert status == 0 and "mu TypeB(0.7) vs mu_0 TypeB(0.3)" in out


def test_a_late_failure_leaves_the_estimates_and_the_other_outputs(run, fitted_already, monkeypatch, result):
    def fail(*_, **__):
        raise OSError("The disk is full")

    monkeypatch.setattr(nps.Result, "report", fail)
    status, out, err = run(FIT + "--report r.html --export effects e.csv")
    assert status == 1 and "The disk is full" in err and out
    assert len(pd.read_csv("e.csv")) == len(result.effects())
    pd.testing.assert_frame_equal(nps.load(re.search(r"npsaci show (\S+)", err)[1]).table, result.table)


@pytest.mark.parametrize("flag", ["--out", "--export effects"])
def test_replacing_another_file_is_announced(run, fitted_already, data, flag):
    data.to_csv("other.csv", index=False)
    assert "other.csv exists and is not" in run(FIT + f"{flag} other.csv")[2]
    assert "est" in pd.read_csv("other.csv")
    assert "other.csv exists" not in run(FIT + f"{flag} other.csv")[2]

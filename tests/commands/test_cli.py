import shlex
import socket

import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r.cli import main
from tests.helpers import COLUMNS, fit, same

BASE = "fit data.csv --cluster id --time Y --event D --treatment A --covariates x1,x2 --seed 1 "
USUAL = BASE + "--learners native --folds 2 --thetas 0.3,0.6 --taus 3 "
OWN_CODE = """
import numpy as np, npsaci_r as nps
from sklearn.linear_model import LogisticRegression
mine = nps.CustomPolicy(lambda a, cluster, theta: np.where(a, theta, 1 - theta).prod(axis=1), [0.3, 0.6])
root = nps.Transformed(np.sqrt, 5, "Root")
logistic = LogisticRegression()
"""


@pytest.fixture
def run(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data.to_csv("data.csv", index=False)
    (tmp_path / "own.py").write_text(OWN_CODE)
    return lambda words: (main(shlex.split(words)), *capsys.readouterr())


def test_the_command_equals_the_function(run, data):
    question = "--policy typeb --thetas 0.3:0.6:0.15 --reference 0.45 --policy all-or-none --policy TPB --thetas 0.4 "
    question += "--reference 0 --outcome risk --taus 3,6 --outcome rmst --taus 5 --outcome mean "
    status, out, err = run(BASE + question + "--learners native --folds fold --weights exposure --out out.rds")
    policies = [nps.TypeB([0.3, 0.45, 0.6], 0.45), nps.AllOrNone(), nps.TPB(0.4)]
    outcomes = [nps.Risk([3, 6]), nps.RMST(5), nps.MeanTime()]
    options = {"learners": "native", "folds": "fold", "weights": "exposure", "bootstrap": 1000}
    expected = fit(data, policy=policies, outcome=outcomes, **options)
    assert status == 0 and same(nps.load("out.rds"), expected)
    assert out == f"{expected}\n" and "There are few clusters" in err
    assert expected.diagnostics.warnings and all(f"warning: {text}" in err for text in expected.diagnostics.warnings)


def test_own_policies_outcomes_and_learners(run):
    own = "--policy own.py:mine --policy typeb --outcome own.py:root --outcome risk --treatment-learner own.py:logistic"
    assert run(USUAL + own + " --out out.parquet")[0] == 0
    result = nps.load("out.parquet")
    mine, built_in = (rows["est"].to_numpy() for _, rows in result.table.groupby("policy"))
    assert mine == pytest.approx(built_in) and set(result.table["outcome"]) == {"Root", "Risk"}
    assert result.settings["learners"]["treatment"]["classifiers"] == ["LogisticRegression()"]


def test_ipcw(run, data):
    assert run(BASE + "--estimator ipcw --thetas 0.5 --taus 3 --out out.csv")[0] == 0
    assert same(nps.load("out.csv"), nps.ipcw(data, **COLUMNS, policy=nps.TypeB(0.5), outcome=nps.Risk(3), seed=1))


def test_further_outputs(run, tmp_path):
    extras = "--scale ratio --test --contrast TypeB:0.6 TypeB:0.3:mu_0 --export effects e.csv --export scores s.csv "
    status, out, _ = run(USUAL + extras + "--plot overlap p.pdf --out out.csv")
    assert status == 0 and "mu TypeB(0.6) vs mu_0 TypeB(0.3)" in out and "p_value" in out
    pd.testing.assert_frame_equal(pd.read_csv("e.csv"), nps.load("out.csv").effects("ratio"))
    assert len(pd.read_csv("s.csv")) == 120 and (tmp_path / "p.pdf").read_bytes().startswith(b"%PDF")
    assert run("show out.csv --out -")[1] == (tmp_path / "out.csv").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (USUAL + "--time y", "Did you mean 'Y'"),
        (USUAL.replace("data.csv", "absent.csv"), "no file absent.csv"),
        (USUAL + "--thetas 0.1", "--thetas once for each policy"),
        (USUAL + "--policy typec", "Did you mean 'typeb'"),
        (USUAL + "--policy own.py:min --policy typeb", "Did you mean 'mine'"),
        (BASE + "--thetas half --taus 3", "not 'half'"),
        (BASE + "--thetas 0:1:0 --taus 3", "not '0:1:0'"),
        (BASE + "--thetas 0:1:1e-9 --taus 3", "at most 2,000"),
        (BASE + "--thetas 0.5 --taus inf", "not 'inf'"),
        (BASE + "--thetas 45 --taus 3", "not 45"),
        (BASE + "--thetas 0.5", "Give --taus"),
        (USUAL + "--splits many", "splits must be a whole number"),
        (USUAL + "--estimator ipcw", "--folds does not apply"),
        (USUAL + "--out data.csv", "would be overwritten"),
        (USUAL + "--out out.txt", "must end in .csv"),
        (USUAL + "--report absent/out.html", "does not exist"),
        (USUAL + "--out out.csv --export tests out.csv", "two outputs"),
        (USUAL + "--cache data.csv", "as the cache folder"),
        ("fit data.csv", "Missing option '--cluster'"),
        ("show data.csv", "has no data.csv.json"),
    ],
)
def test_a_users_error_is_one_line_and_writes_nothing(run, tmp_path, words, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, err = run(words)
    assert status != 0 and out == "" and message in err and err.count("\n") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_unreachable_scheduler(run, monkeypatch):
    monkeypatch.setattr("npsaci_r.commands.fit._CONNECT_SECONDS", 0.3)
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        status, _, err = run(USUAL + f"--scheduler tcp://127.0.0.1:{not_listening.getsockname()[1]}")
    assert status == 1 and "Cannot reach a Dask scheduler" in err


def test_the_demo(run, tmp_path):
    status, out, _ = run("demo --out-dir shown")
    assert status == 0 and "synthetic" in out and (tmp_path / "shown" / "report.html").exists()
    truth = nps.datasets.VaccineDesign().truth(nps.TypeB([0.3, 0.6], 0.45), nps.Risk(360), 3000)
    table = nps.load("shown/estimates.csv").table.merge(truth)
    assert len(table) == 14 and ((table["est"] - table["truth"]).abs() < 3.5 * table["se"]).all()

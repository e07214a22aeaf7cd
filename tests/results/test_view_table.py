"""One row of the table gives a view to Python, the command line and R."""

import re
import subprocess
import sys

import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r import view_table
from npsaci_r.results.views.methods import method_of
from npsaci_r.results.views.stored import mean_table
from npsaci_r.view_table import TRIAL, VIEWS, Pooling, View
from tools import views


def test_the_generated_files_are_current():
    assert views.STUB.read_text(encoding="utf-8") == views.stub(), "run `make views`"
    assert views.R_FILE.read_text(encoding="utf-8") == views.r_source(), "run `make views`"
    namespace = (views.ROOT / "r" / "NAMESPACE").read_text(encoding="utf-8")
    for view in VIEWS.values():
        if view.r_name:
            page = (views.ROOT / "r" / "man" / f"{view.r_page}.Rd").read_text(encoding="utf-8")
            assert f"export({view.r_name})" in namespace and f"\\alias{{{view.r_name}}}" in page


def test_the_commands_help_lists_the_views_without_importing_pandas():
    code = "import sys; from npsaci_r.cli import main; main(['fit', '--help']); assert 'pandas' not in sys.modules"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "cases-averted" in re.sub(r"-\s+", "-", printed)


def covariate_totals(study, result):
    """The sum of the first covariate."""
    total = study.cohort.covariates["age"].values.sum()
    return pd.DataFrame({"what": ["age"], "people": [len(study.cohort.treatment)], "total": [total]})


@pytest.fixture
def totals(monkeypatch):
    view = View("totals", needs=TRIAL, stored_by="view_table:covariate_totals", pooling=Pooling.MEAN)
    monkeypatch.setattr(view_table, "covariate_totals", covariate_totals, raising=False)
    monkeypatch.setitem(VIEWS, "totals", view)
    return method_of(view)


def test_a_stored_view_is_made_pooled_saved_and_refused_by_its_row(totals, result, tmp_path, monkeypatch):
    trial = nps.datasets.trial(12)
    stacked = pd.concat([trial.assign(copy=1), trial.assign(copy=2, age=trial["age"] + 2)])
    question = {"cluster": "id", "response": "D", "treatment": "A", "covariates": ["age"], "seed": 1}
    nps.estimate(stacked, imputation="copy", design=nps.TwoStage("arm"), **question).save(tmp_path / "pooled.csv")
    pooled = nps.load(tmp_path / "pooled.csv")
    assert totals(pooled)["people"].tolist() == [len(trial)]
    assert totals(pooled)["total"].item() == pytest.approx((trial["age"] + 1).sum())
    with pytest.raises(nps.InputError, match="needs a trial"):
        totals(result)
    del pooled._tables["totals"]
    with pytest.raises(nps.InputError, match=r"did not keep result\.totals"):
        totals(pooled)


def test_tables_with_other_rows_are_not_averaged():
    tables = [pd.DataFrame({"level": [level], "share": [0.5]}) for level in ("a", "b")]
    with pytest.raises(nps.InputError, match="different rows"):
        mean_table(tables, "baseline")

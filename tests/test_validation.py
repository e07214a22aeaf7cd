"""The machinery of the studies, and the docs' tables of their results."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from validation import cholera, pages, runner, summary
from validation.studies import STUDIES


def test_a_study_resumes_to_the_same_records(tmp_path):
    first = runner.run_study("bounding", 1, tmp_path, 1, 1, None)
    (kept,) = tmp_path.rglob("*.parquet")
    written = kept.stat().st_mtime_ns
    resumed = runner.run_study("bounding", 2, tmp_path, 1, 1, None)
    assert kept.stat().st_mtime_ns == written and set(resumed["dataset"]) == {0, 1}
    pd.testing.assert_frame_equal(resumed[resumed["dataset"] == 0], first)


def test_failed_fits_and_partial_bands_count_as_misses():
    labels = {"scenario": "s", "policy": "TypeB", "outcome": "Risk", "estimand": "mu", "tau": 1}
    truth = pd.DataFrame(labels | {"theta": [0.3, 0.6], "truth": 0.5, "truth_se": 1e-9})
    est = np.array([0.5, 0.5, 0.5, 2.5])
    fitted = {"dataset": [0, 0, 1, 1], "theta": [0.3, 0.6] * 2, "est": est, "se": 0.1}
    limits = {"PCL": est - 0.2, "PCU": est + 0.2, "UCL": est - 0.3, "UCU": est + 0.3}
    failed = pd.DataFrame({"scenario": "s", "dataset": [2, 3], "error": "no"})
    records = pd.concat([pd.DataFrame(labels | fitted | limits), failed]).assign(analysis="a")
    table = summary.summarise(STUDIES["clusters"], records, truth)
    assert table[["failed", "bias", "cov", "ucov"]].to_numpy().tolist() == [[2, 0, 50, 25], [2, 100, 25, 25]]
    assert summary.failures(records).to_dict() == {"no": 2}


def test_the_cholera_analysis_runs_on_a_file(tmp_path):
    nps.datasets.vaccine(60).to_csv(tmp_path / "baris.csv", index=False)
    text = cholera.run(tmp_path / "baris.csv", None, tmp_path, 1, learners="native", splits=1, seed=1)
    table = nps.load(tmp_path / "cholera-native.parquet").table
    direct = table.query("policy == 'TypeB' and estimand == 'de' and theta == 0.3 and tau == 360")["est"].item()
    assert f"{1000 * direct:.2f} [" in text and "-2.4 [-3.7, -1.2]" in text and "ynthetic" not in text
    assert len(table) == (121 + 51) * 50 * 7 and len(list(tmp_path.glob("*.png"))) == 6


@pytest.mark.parametrize("page", pages.PAGES, ids=lambda page: page.name)
def test_the_docs_show_the_current_results(page):
    assert "<!-- table:" in page.read_text(encoding="utf-8")
    assert pages.refreshed(page) == page.read_text(encoding="utf-8")

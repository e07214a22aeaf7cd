"""The machinery of the studies, and the docs' tables of their results."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from validation import cholera, pages, runner, summary
from validation.benchmarks import run_benchmarks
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


def test_a_paired_study_compares_only_the_rows_that_both_analyses_have():
    labels = {"scenario": "outbreaks", "policy": "TypeB", "outcome": "Risk", "estimand": "mu", "theta": 0.6, "tau": 1}
    study = dataclasses.replace(STUDIES["tuning"], scenarios=STUDIES["tuning"].scenarios[-1:])
    truth = pd.DataFrame([labels | {"truth": 0.5, "truth_se": 1e-9}])
    est, se = np.array([0.5, 0.8, 0.5, 0.55, 0.85, 9]), np.array([0.1, 0.1, 0.1, 0.2, 0.2, np.nan])
    fitted = {"analysis": np.repeat(["each", "once"], 3), "dataset": [0, 1, 2] * 2, "est": est, "se": se}
    row = summary.paired(study, pd.DataFrame(labels | fitted | {"PCL": est - 2 * se, "PCU": est + 2 * se}), truth).iloc[
        0
    ]
    figures = ["datasets", "bias_first", "bias_second", "shift", "cov_first", "cov_difference", "width_ratio"]
    assert row[figures].tolist() == pytest.approx([2, 15, 20, 0.5, 50, 50, 2])


def test_a_benchmark_without_its_peer_is_skipped_with_a_reason(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    assert run_benchmarks(["inferference"], tmp_path / "benchmarks.csv", None).empty
    assert "Skipped inferference: R was not found." in capsys.readouterr().out and not list(tmp_path.iterdir())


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

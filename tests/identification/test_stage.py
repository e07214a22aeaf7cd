"""The stage of checks: it runs before every estimator, and in `check_data`."""

import numpy as np
import pytest

import npsaci_r as nps
from npsaci_r.analysis import study_of
from npsaci_r.identification import stage
from npsaci_r.identification.check import Note, Unsupported
from npsaci_r.options import Options
from npsaci_r.text import Notice, code_of
from tests.helpers import COLUMNS, fit, small_cohort, small_trial

QUESTION = {"policy": nps.TypeB([0.4, 0.6]), "outcome": nps.Risk([3, 6])}


def stacked(data):
    return data.loc[data.index.repeat(2)].assign(imputation=np.tile([1, 2], len(data))).reset_index(drop=True)


ANALYSES = {
    "cross-fitting": lambda: fit(small_cohort(20)),
    "small trial": lambda: nps.estimate(
        small_trial([0, 1], 12), **COLUMNS, design=nps.ClusterRandomized(), outcome=nps.Risk(3)
    ),
    "ipcw": lambda: nps.ipcw(small_cohort(20), **COLUMNS, **QUESTION),
    "imputations": lambda: fit(stacked(small_cohort(20)), imputation="imputation"),
}


@pytest.mark.parametrize("analysis", ANALYSES)
def test_a_check_in_the_table_reaches_every_estimator(analysis, monkeypatch):
    def check(study):
        yield Notice("doubt", "A doubt.")
        yield Note(Notice("remark", "A remark."))

    monkeypatch.setattr(stage, "CHECKS", (*stage.CHECKS, check))
    result = ANALYSES[analysis]()
    assert "A doubt." in result.diagnostics.warnings and "A remark." in result.settings.notes
    assert all(code_of(warning) for warning in result.diagnostics.warnings)


@pytest.mark.parametrize("extrapolate", [False, True])
def test_findings_are_merged_into_one_mask(extrapolate, monkeypatch):
    def check(study):
        (target,) = study.targets
        yield Unsupported(target, np.array([False, True]), "it is late")
        yield Unsupported(target, np.array([[False], [True], [False]]), "no one shows it", has_estimate=False)

    monkeypatch.setattr(stage, "CHECKS", (check,))
    (withheld,) = study_of(small_cohort(), Options(**COLUMNS, **QUESTION, extrapolate=extrapolate)).withheld
    assert withheld.reason[0].tolist() == [["", "it is late"], ["no one shows it", "it is late"], ["", "it is late"]]
    assert withheld.estimate[0].tolist() == [[False, False], [True, True], [False, False]]
    assert np.array_equal(withheld.interval, withheld.estimate if extrapolate else ~withheld.is_supported)


def test_check_data_gives_the_warnings_that_need_no_fit():
    question = {"policy": nps.TypeB([0.02, 0.5]), "outcome": nps.Risk([3, 20])}
    notices = nps.check_data(small_cohort(), **COLUMNS, **question).notices
    assert {"unsupported-means", "beyond-follow-up"} <= set(map(code_of, notices))
    assert set(notices) <= set(fit(small_cohort(), **question).diagnostics.warnings)


def test_check_data_without_an_outcome_says_nothing_of_times():
    notices = nps.check_data(small_cohort(120), **COLUMNS, policy=nps.TypeB(0.5)).notices
    assert notices == []


def test_check_data_describes_data_that_an_analysis_would_refuse():
    check = nps.check_data(small_cohort(3, (5, 6)), **COLUMNS, **QUESTION)
    assert "3 clusters" in check.lines["People"] and "5 folds need at least 5" in check.notices[-1]

"""Rare events that come in clumps: no interval for a comparison of arms is narrower than Welch's."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import npsaci_r as nps
from npsaci_r.text import code_of
from tests.helpers import cell

PEOPLE = 100
CLUMPED = ([0, 0, 11, 0, 1, 4], [0, 1, 0, 0, 0, 0])
SCATTERED = ([2, 3, 1, 2, 4, 2], [1, 0, 1, 2, 0, 1])


def analysed(cases, seed=1):
    counts = np.concatenate(cases)
    cluster = np.repeat(np.arange(len(counts)), PEOPLE)
    is_case = np.tile(np.arange(PEOPLE), len(counts)) < counts[cluster]
    data = pd.DataFrame({"id": cluster, "A": cluster >= len(cases[0]), "y": is_case * 1})
    question = {"cluster": "id", "treatment": "A", "response": "y", "design": nps.ClusterRandomized()}
    return nps.estimate(data, **question, seed=seed, bootstrap=100, keep_scores=True, small_trial=True)


def welch(cases, level=0.95):
    control, treated = np.array(cases) / PEOPLE
    return stats.ttest_ind(treated, control, equal_var=False).confidence_interval(level)


def is_warned(result):
    return "clumped-events" in map(code_of, result.diagnostics.warnings)


@pytest.fixture(scope="module")
def clumped():
    return analysed(CLUMPED)


@pytest.mark.parametrize("level", [0.8, 0.95, 0.99])
def test_the_interval_holds_welchs_at_every_level(clumped, level):
    row = cell(clumped.confint(level), "oe", 1)
    lower, upper = welch(CLUMPED, level)
    assert row["PCL"] <= lower and row["PCU"] == pytest.approx(upper)


def test_the_p_value_and_the_ratio_agree_with_the_interval(clumped):
    p_value = clumped.tidy().query("term == 'oe' and theta == 1")["p.value"].item()
    assert cell(clumped.confint(1 - p_value), "oe", 1)["PCU"] == pytest.approx(0, abs=1e-8)
    assert cell(clumped.confint(1 - p_value, "ratio"), "oe", 1)["PCU"] == pytest.approx(1, abs=1e-5)


def test_a_contrast_of_a_saved_result_has_the_same_interval_and_warning(clumped, tmp_path, capsys):
    clumped.save(tmp_path / "out.parquet")
    loaded = nps.load(tmp_path / "out.parquet")
    for scale in ("difference", "ratio"):
        compared = loaded.contrast(("AsAssigned", 1), ("AsAssigned", 0), scale).iloc[0]
        expected = cell(clumped.effects(scale), "oe", 1)
        np.testing.assert_allclose(*(row[["PCL", "PCU"]].tolist() for row in (compared, expected)), rtol=1e-6)
        assert "comes in clumps" in capsys.readouterr().err


def test_a_pooled_result_is_no_narrower(clumped):
    pooled = nps.pool([clumped, analysed(CLUMPED)])
    assert cell(pooled.table, "oe", 1)["PCU"] >= welch(CLUMPED)[1] and is_warned(pooled)


def test_only_clumps_are_warned_of(clumped):
    assert is_warned(clumped) and not is_warned(analysed(SCATTERED))

"""A quick share of the generated studies. A level that is added to the table of features joins it by itself."""

import pandas as pd
import pytest

import npsaci_r as nps
from validation.generated import features
from validation.generated.judge import judge

STUDIES = features.every_level(first_seed=0)


def test_the_share_has_every_level():
    seen = {pair for _, choices in STUDIES for pair in choices.items()}
    assert seen == {(feature, level.name) for feature, levels in features.FEATURES.items() for level in levels}


@pytest.mark.parametrize(("seed", "choices"), STUDIES, ids=[f"seed {seed}" for seed, _ in STUDIES])
def test_a_study_is_right_or_told(seed, choices):
    is_clean = not features.afflictions(choices)
    verdict = judge(choices, seed, "share" if is_clean else "none")
    assert not verdict.failures, (verdict.choices, verdict.faults, verdict.message)
    assert not is_clean or verdict.answer in ("right", "no interval"), verdict.message


def test_every_figure_the_report_and_the_file_with_awkward_words():
    choices = {"names": "awkward", "labels": "awkward", "design": "observational", "outcome": "time"}
    verdict = judge(choices | {"sensitivity": "confounding"}, 0, "all")
    assert not verdict.faults
    assert {"plot curves", "plot sensitivity", "report", "saved"} <= set(verdict.outputs)


@pytest.mark.parametrize("seed", range(3))
def test_a_cache_gives_the_same_table_again(seed, tmp_path):
    choices = features.pick(seed, {"clusters": "64 to 96", "imputations": "none"})
    study = features.build(features.without(choices, *features.afflictions(choices)), seed)
    first, again = (nps.estimate(study.frame(), **study.options, cache=tmp_path, keep_scores=True) for _ in range(2))
    assert any(tmp_path.iterdir())
    pd.testing.assert_frame_equal(first.table, again.table)


@pytest.mark.r("survival", "lme4")
@pytest.mark.parametrize(
    "choices",
    [
        {"design": "observational", "policy": "CIPS", "outcome": "competing events", "subgroups": "two"},
        {"design": "observational", "policy": "TPB", "missing outcomes": "at random", "sample weights": "survey"},
        {"design": "two-stage", "outcome": "signed", "covariate gaps": "at random", "average": "people"},
    ],
)
def test_the_parametric_learners_of_r(choices):
    def in_r(data, **options):
        return nps.estimate(data, **options | {"learners": nps.Learners("parametric", "parametric", nps.Glmer(nAGQ=0))})

    verdict = judge(choices | {"clusters": "64 to 96", "effect": "direct and spillover"}, 0, "none", in_r)
    assert verdict.answer == "right" and not verdict.failures, (verdict.faults, verdict.message)

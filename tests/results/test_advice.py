"""Each warning's advice is followed as it is written: the warning goes, or it said that the data cannot answer."""

import re

import numpy as np
import pytest

import npsaci_r as nps
from tests.helpers import KnownTreatment, fit, fit_response, small_cohort, small_trial, with_treatment

PLAIN = small_cohort(150)
LARGE = small_cohort(120, (20, 30))


def followed(message, options):
    """The options that the message's advice asks for, or None if it has none."""
    if found := re.search(r"design=(\w+)\((\w*)\) and policy=AsAssigned", message):
        return {"design": getattr(nps, found[1])(*filter(None, [found[2]])), "policy": nps.AsAssigned()}
    if found := re.search(r"Keep to \w+ = (.*), for the reference too", message):
        values = [float(value) for value in re.split(", | to ", found[1])]
        return {"policy": type(options.get("policy", nps.TypeB(0)))(values, values[0])}
    if found := re.search(r"Use times (?:up to|from) ([\d.]*\d)", message):
        return {"outcome": nps.Risk(float(found[1]))}
    if found := re.search(r"Use (weights|learners)='(\w+)'", message):
        return {found[1]: found[2]}
    if found := re.search(r"Use more splits, such as (\d+)", message):
        return {"splits": int(found[1])}
    return None


class Erratic(KnownTreatment):
    def fit_treatment(self, data, seed):
        return KnownTreatment(np.random.default_rng(seed).choice([-1.0, 1.5])).fit_treatment(data, seed)


CURABLE = {
    "blocked": ("looks like a blocked trial", small_trial([0.5], 120, (6, 12)), {}),
    "pairs": ("exactly 1 treated", small_trial([0.5], 120, (2, 2)), {}),
    "two stages": ("in two stages", small_trial([0, 0.5], 160, (6, 12)), {}),
    "whole clusters": ("constant within all", small_trial([0, 1], 120), {}),
    "some values": ("do not support", LARGE, {"policy": nps.TypeB([0.5, 0.99])}),
    "all values": ("do not support", small_trial([0.2], 120, (20, 30), True), {"policy": nps.TypeB([0.8, 0.9])}),
    "a bound": ("do not support", LARGE, {"policy": nps.TPB([0, 0.84])}),
    "weights": (
        "effective clusters",
        small_cohort(120, (30, 40)),
        {"policy": nps.TypeB(0.5), "learners": with_treatment(KnownTreatment(sd=0.5))},
    ),
    "beyond": ("beyond follow-up", PLAIN, {"outcome": nps.Risk(20)}),
    "late": ("nearly ended", PLAIN.assign(Y=PLAIN["Y"] + PLAIN["x1"].abs()), {"outcome": nps.Risk(11)}),
    "early": ("events have occurred", PLAIN.assign(Y=PLAIN["Y"] + PLAIN["x1"].abs()), {"outcome": nps.Risk(1.01)}),
    "truncated": ("were truncated", PLAIN, {"censoring_floor": 0.9, "outcome": nps.Risk([1, 8])}),
    "model": ("worse than no model", PLAIN, {"learners": with_treatment(KnownTreatment(slope=-2))}),
    "splits": ("vary across splits", PLAIN, {"learners": with_treatment(Erratic()), "splits": 4}),
}


@pytest.mark.parametrize("case", CURABLE)
def test_the_advice_removes_the_warning(case):
    words, data, options = CURABLE[case]
    (message,) = [each for each in fit(data, **options).diagnostics.warnings if words in each]
    after = fit(data, **options | followed(message, options)).diagnostics.warnings
    assert not [each for each in after if words in each]


HOPELESS = {
    "few clusters": ("few clusters", small_cohort(25), {}),
    "at the observed coverage": ("do not support", small_trial([0.5], 120, (6, 12)), {"policy": nps.TypeB(0.5)}),
    "a design's gaps": ("do not support", small_trial([0, 1], 120), {"design": nps.ClusterRandomized()}),
    "few events": ("events have occurred", PLAIN.assign(D=PLAIN["D"] * (PLAIN.index < 8)), {}),
    "tiny subgroup": ("is tiny", PLAIN.assign(g=PLAIN["id"] < 10), {"by": "g"}),
    "few in a subgroup": ("have had the event", PLAIN.assign(g=PLAIN["Y"] > 3), {"by": "g"}),
}


@pytest.mark.parametrize("case", HOPELESS)
def test_a_warning_without_a_cure_says_so(case):
    words, data, options = HOPELESS[case]
    (message,) = [each for each in fit(data, **options).diagnostics.warnings if words in each]
    assert "these data cannot answer" in message and followed(message, options) is None


def test_a_rare_binary_response_is_named():
    result = fit_response(PLAIN.assign(Z=PLAIN.index < 4), learners="native")
    assert any("Only 4 people have the response 1" in each for each in result.diagnostics.warnings)

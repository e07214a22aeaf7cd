"""Planning a trial whose outcome is a rate."""

import numpy as np
import pytest

import npsaci_r as nps
from npsaci_r.planning.simulation import draw_trial
from tests.helpers import flat


def test_a_rates_error_is_that_of_hayes_and_bennett():
    plan = nps.plan_trial({0: 1.5, 1: 0.9}, 40, cv=0.25, person_time=2, clusters=20)
    variance = ((1.5 + 0.9) / 80 + 0.25**2 * (1.5**2 + 0.9**2)) / 10
    assert plan.table["se"].item() == pytest.approx(np.sqrt(variance))
    assert "a rate of 1.5 if untreated" in flat(plan.explain())
    named = nps.plan_trial({"usual": 1.5, "nets": 0.9}, 40, cv=0.25, person_time=2, clusters=20, control="usual")
    assert named.table["power"].item() == pytest.approx(plan.table["power"].item())


def test_synthetic_trials_have_the_planned_rates_and_spread():
    plan = nps.plan_trial({0: 1.5, 1: 0.9}, 10, cv=0.25, person_time=2, clusters=20)
    data = draw_trial(plan._assumed, np.array([2000, 2000]), np.random.default_rng(0))
    by_arm = (data.groupby(["arm", "cluster"])["response"].mean() / 2).groupby("arm")
    assert by_arm.mean().tolist() == pytest.approx([1.5, 0.9], rel=0.03)
    assert np.sqrt(by_arm.var().sum() / 10) == pytest.approx(plan.table["se"].item(), rel=0.04)
    assert plan.simulate(3, seed=1)["est"].item() == pytest.approx(-0.6, abs=0.35)


@pytest.mark.parametrize(("arms", "options"), [({0: 1.5, 1: 0}, {}), ({0: 1.5, 1: 1}, {"sd": 1})])
def test_what_is_no_rate_is_refused(arms, options):
    with pytest.raises(nps.InputError, match=r"above 0|no sd or tau"):
        nps.plan_trial(arms, 40, cv=0.25, person_time=2, **options)

"""Plans against textbook formulas, and against the estimator itself."""

import numpy as np
import pytest
from scipy import stats

import npsaci_r as nps
from npsaci_r.cli import main

TWO_STAGE = {"arms": {0: (None, 0.30), 0.6: (0.12, 0.21)}, "cluster_size": 20, "icc": 0.04}


@pytest.mark.parametrize(
    ("first", "second", "size", "cv"), [(0.06, 0.03, 100, 0.25), (0.3, 0.24, 40, 0.2), (0.02, 0.015, 500, 0.3)]
)
def test_a_cluster_trial_needs_hayes_and_bennetts_clusters(first, second, size, cv):
    variance = (first * (1 - first) + second * (1 - second)) / size + cv**2 * (first**2 + second**2)
    in_each_arm = 1 + stats.norm.ppf([0.975, 0.8]).sum() ** 2 * variance / (first - second) ** 2
    assert nps.plan_trial({0: first, 1: second}, size, cv=cv).clusters / 2 == pytest.approx(in_each_arm, abs=1)


def test_the_power_is_that_of_the_t_test_on_cluster_means():
    row = nps.plan_trial({0: 0, 1: 0.5}, 10, icc=0.1, sd=1, clusters=16).table.iloc[0]
    se, critical = np.sqrt(2 * (0.1 + 0.9 / 10) / 8), stats.t.ppf(0.975, 14)
    assert (row["se"], row["power"]) == pytest.approx((se, stats.nct.sf(critical, 14, 0.5 / se)), rel=1e-4)
    again = nps.plan_trial({0: 0, 1: row["detectable"]}, 10, icc=0.1, sd=1, clusters=16)
    assert again.table["power"].item() == pytest.approx(0.8)


def test_the_clusters_found_are_the_fewest_that_reach_the_power():
    for row in nps.plan_trial(**TWO_STAGE, power=0.9).table.itertuples():
        fewer, enough = (
            nps.plan_trial(**TWO_STAGE, clusters=int(each), effects=row.estimand).table["power"].item()
            for each in (row.clusters - 2, row.clusters)
        )
        assert fewer < 0.9 <= enough


@pytest.mark.parametrize(
    "burden", [{"lost": 0.3}, {"uptake": 0.7}, {"cluster_size": [5, 35]}, {"allocation": {0: 5, 0.6: 1}}]
)
def test_each_burden_costs_clusters(burden):
    assert nps.plan_trial(**TWO_STAGE | burden).clusters > nps.plan_trial(**TWO_STAGE).clusters


def test_sizes_that_vary_cost_what_their_harmonic_mean_says():
    plan = nps.plan_trial({0: 0, 1: 0.5}, 40, icc=0.05, sd=1, clusters=16, size_cv=0.7)
    assert plan.table["se"].item() == pytest.approx(np.sqrt(2 * (0.05 + 0.95 * (1 + 0.7**2) / 40) / 8), rel=0.01)
    assert "40 people on average (coefficient of variation 0.7)" in " ".join(plan.explain().split())
    assert nps.plan_trial(**TWO_STAGE, size_cv=1.5).clusters > nps.plan_trial(**TWO_STAGE).clusters


def test_a_simulation_that_is_always_refused_gives_the_error():
    plan = nps.plan_trial({0: 0.2, 1: 0.4}, 2, icc=0.01, lost=0.99, clusters=8)
    with pytest.raises(nps.InputError, match="refused each of the 3 synthetic trials"):
        plan.simulate(3, seed=1)


def test_trials_that_are_refused_by_bad_luck_are_counted():
    plan = nps.plan_trial({0: 0.3, 1: 0.4}, 2, icc=0.01, lost=0.7, clusters=8)
    with pytest.warns(nps.NpsaciWarning) as raised:
        assert plan.simulate(8, seed=1)["power"].item() == 0
    assert raised[0].message.args[0].code == "refused-trials"


def test_a_suggested_plan_needs_fewer_clusters():
    plan = nps.plan_trial(**TWO_STAGE, effects="de")
    assert plan.suggest(coverages=False).clusters < plan.clusters
    assert "linear" in nps.plan_trial(**TWO_STAGE).suggest().explain()


def test_simulated_trials_have_the_formulas_power():
    plan = nps.plan_trial({0: 10, 1: 8.2}, 30, sd=3, icc=0.05, clusters=8)
    row = plan.simulate(80, seed=1).iloc[0]
    assert row["power"] == pytest.approx(row["formula"], abs=3 * row["mcse"]) and row["est"] == pytest.approx(
        -1.8, abs=0.2
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arms": {0: 0.3, 1: 0.3}}, "no effect"),
        ({"effects": "se_1"}, "cannot inform se_1"),
        ({"arms": {0: 0.3, 1: 0.29999}}, "out of reach"),
        ({"arms": {0: 3, 1: 2}}, "give sd="),
        ({"cv": 0.2}, "one of icc=.*sizes is size_cv="),
        ({"cluster_size": [5, 35], "size_cv": 0.5}, "one mean size"),
        ({"clusters": 5}, "4 in each arm"),
    ],
)
def test_impossible_requests_are_explained(options, message):
    with pytest.raises(nps.InputError, match=message):
        nps.plan_trial(**TWO_STAGE | options)


def test_the_shell_gives_the_same_plan(capsys):
    words = "plan --arm 0=,0.30 --arm 0.6=0.12,0.21 --cluster-size 20 --icc 0.04"
    assert main(words.split()) == 0 and repr(nps.plan_trial(**TWO_STAGE)) in capsys.readouterr().out


NAMED = {"arms": {"Nets": 0.2, "Usual": 0.3, "Spray": 0.22}, "cluster_size": 30, "icc": 0.03, "control": "Usual"}


def test_each_named_arm_needs_the_clusters_of_its_own_two_arm_trial():
    plan = nps.plan_trial(**NAMED, uptake=0.9)
    for row in plan.table.itertuples():
        alone = nps.plan_trial({0: 0.3, 1: NAMED["arms"][row.arm]}, 30, icc=0.03, uptake=0.9)
        assert row.clusters / 3 == pytest.approx(alone.clusters / 2, abs=1)
    assert list(plan.arms["arm"]) == ["Usual", "Nets", "Spray"] and "effect of Spray" in " ".join(
        plan.explain().split()
    )
    assert plan.suggest("Nets").arms.set_index("arm")["clusters"].idxmin() == "Spray"
    with pytest.raises(nps.InputError, match=r"which arm is the control.*'Nets', 'Usual'"):
        nps.plan_trial(**NAMED | {"control": None})


def test_all_comparisons_at_once_have_sidaks_level(capsys):
    together = nps.plan_trial(**NAMED, clusters=90, simultaneous=True)
    one_by_one = nps.plan_trial(**NAMED, clusters=90, level=0.95**0.5)
    np.testing.assert_allclose(together.table["power"], one_by_one.table["power"])
    words = "plan --arm Nets=0.2 --arm Usual=0.3 --arm Spray=0.22 --control Usual --simultaneous --clusters 90"
    assert main([*words.split(), "--cluster-size", "30", "--icc", "0.03"]) == 0
    assert repr(together) in capsys.readouterr().out


def test_simulated_named_arms_have_their_own_effects():
    plan = nps.plan_trial({"a": 0, "b": 5, "c": -3}, 10, sd=1, icc=0.01, clusters=12, control="a")
    assert plan.simulate(3, seed=1).set_index("arm")["est"].to_dict() == pytest.approx({"b": 5, "c": -3}, abs=0.5)

import numpy as np
import pytest

import npsaci_r as nps
from tests.helpers import KnownResponse, cell, fit, fit_response, same, small_trial, warned

KNOWN = {"learners": nps.Learners(response=KnownResponse()), "policy": None}


class NoRegression(KnownResponse):
    def predict(self, features):
        return np.zeros(len(features))


def test_without_a_regression_the_arms_are_the_model_free_means():
    data = small_trial([0.3, 0.7], 80, (3, 9))
    result = fit_response(data, design=nps.TwoStage("arm"), policy=None, learners=nps.Learners(response=NoRegression()))
    means = data.groupby(["arm", "A", "id"])["Z"].mean().groupby(["arm", "A"]).mean()
    for (arm, own), mean in means.items():
        assert cell(result.table, f"mu_{own}", arm)["est"] == pytest.approx(mean)
    assert cell(result.table, "se_0", 0.7)["est"] == pytest.approx(means[0.7, 0] - means[0.3, 0])
    assert "treatment" not in result.settings["learners"]


def test_named_arms_take_their_treated_share_and_any_reference():
    data = small_trial([0, 0.5], sizes=(4, 4)).assign(arm=lambda data: np.where(data["arm"], "half", "none"))
    options = KNOWN | {"design": nps.TwoStage("arm")}
    usual = fit_response(data, **options)
    assert usual.settings["policies"]["AsAssigned"]["arms"] == ["none", "half"]
    assert sorted(set(usual.table["theta"])) == [0, 0.5]
    named = usual.contrast(("AsAssigned", "half", "mu_0"), ("AsAssigned", "none", "mu_0"))
    assert named["est"].item() == pytest.approx(cell(usual.table, "se_0", 0.5)["est"])
    reversed_ = fit_response(data, **options | {"policy": nps.AsAssigned("half")})
    assert cell(reversed_.table, "se_0", 0)["est"] == pytest.approx(-cell(usual.table, "se_0", 0.5)["est"])
    with pytest.raises(nps.InputError, match="Did you mean 'half'"):
        fit_response(data, **options | {"policy": nps.AsAssigned("Half ")})


def test_the_reference_is_the_least_treated_arm_whatever_its_number():
    data = small_trial([0.3, 0.7]).assign(arm=lambda data: np.where(data["arm"] > 0.5, 1, 2))
    assert fit_response(data, design=nps.TwoStage("arm"), **KNOWN).settings["policies"]["AsAssigned"]["reference"] == 2


def test_two_arms_with_one_share_stay_apart():
    data = small_trial([0, 0.5], 120)
    data["arm"] = np.where(data["arm"] > 0, "treated", np.where(data["id"] % 2, "placebo", "nothing"))
    rows = fit_response(data, design=nps.TwoStage("arm"), **KNOWN).table.query("estimand == 'mu'")
    assert rows["theta"].nunique() == rows["est"].nunique() == 3


def test_lost_people_are_ordinary_and_clusters_too_small_to_treat_are_noted():
    data = small_trial([0.3, 0.7], 120, (2, 6)).sample(frac=0.9, random_state=0)
    result = fit_response(data, design=nps.TwoStage("arm"), **KNOWN)
    assert any("could not have had both treatments" in note for note in result.settings["notes"])
    assert result.support["supported"].all()


@pytest.mark.parametrize(
    ("shares", "design", "supported"),
    [
        (
            [0, 1],
            nps.ClusterRandomized(),
            {("mu", 0), ("mu_0", 0), ("oe", 0), ("se_0", 0), ("mu", 1), ("mu_1", 1), ("oe", 1)},
        ),
        ([0.5], nps.Blocked(), set()),
    ],
)
def test_support_follows_from_the_design(shares, design, supported):
    result = fit(small_trial(shares), design=design, policy=nps.TypeB([0, 0.5, 1]))
    assert set(map(tuple, result.support.query("supported")[["estimand", "theta"]].to_numpy())) == supported
    assert "the design rules out" in cell(result.support, "de", 0.5)["reason"]


def test_people_who_could_not_be_treated_leave_cips_supported_but_not_type_b():
    data = small_trial([0.5], 200, coins=True)
    data = data.assign(p=0.5 * data["x2"], A=data["A"] * data["x2"])
    result = fit(data, design=nps.Bernoulli("p"), policy=[nps.CIPS([1, 2]), nps.TypeB(0.25)])
    means = result.support.query("estimand == 'mu'")
    assert means.groupby("policy")["supported"].all().to_dict() == {"CIPS": True, "TypeB": False}


def test_subsampling_and_exposure_weights_work_with_coins():
    data, design = small_trial([0.3, 0.7], 100, coins=True), nps.TwoStage("arm", {0.3: 0.3, 0.7: 0.7})
    options = {
        "design": design,
        "policy": [nps.TypeB([0.3, 0.7]), nps.TPB([0, 0.5]), nps.PPSS([0.4], index="coverage")],
    }
    exact = fit(data, **options).table
    assert (fit(data, subsample=2000, **options).table["est"] - exact["est"]).abs().max() < 0.01
    # All allocations with one count are equally likely here, so the two kinds of weights are the same for Type B.
    np.testing.assert_allclose(fit(data, weights="exposure", **options).table["est"][:28], exact["est"][:28], atol=1e-9)


def test_row_order_and_the_arms_spelling_change_nothing():
    data = small_trial([0.3, 0.7])
    other = data.sample(frac=1, random_state=0).astype({"arm": str})
    assert same(*(fit(each, design=nps.TwoStage("arm"), policy=None) for each in (data, other)))


def changed(data, row, **values):
    data.loc[row, list(values)] = list(values.values())
    return data


@pytest.mark.parametrize(
    ("data", "design", "message"),
    [
        (changed(small_trial([0.3, 0.7]), 0, arm=0.7), nps.TwoStage("arm"), "the arm varies in cluster 0"),
        (changed(small_trial([0, 0.5]), 0, A=1), nps.TwoStage("arm"), "someone is treated in cluster 0"),
        (
            changed(small_trial([0, 0.5], coins=True), 0, A=1),
            nps.TwoStage("arm", {0: 0, 0.5: 0.5}),
            "treated with probability 0 in cluster 0",
        ),
        (changed(small_trial([0, 1]), 0, A=1), nps.ClusterRandomized(), "treatment varies in cluster 0"),
        (changed(small_trial([0.5]), 0, A=0, arm=1), nps.Bernoulli("arm"), "untreated with probability 0 in cluster 0"),
        (changed(small_trial([0.5]), 0, arm=50), nps.Bernoulli("arm"), "no number from 0 to 1 in cluster 0"),
        (small_trial([0.2, 0.8]), nps.TwoStage("arm", {0.2: 0.8, 0.8: 0.2}), "its probabilities would treat about"),
        (small_trial([0.2, 0.8]), nps.TwoStage("arm", {0.2: 0.2}), "no probability for the arm 0.8"),
        (small_trial([0, 1]), nps.Blocked(), "use design=ClusterRandomized"),
        (small_trial([0.5]), nps.TwoStage("arm"), "needs 2 to 20 arms"),
        (small_trial([0.5]), "blocked", "design must be"),
    ],
)
def test_data_that_contradict_the_design_are_refused(data, design, message):
    with pytest.raises(nps.InputError, match=message):
        fit(data, design=design, policy=None)


def test_what_a_design_cannot_do_is_refused():
    data = small_trial([0.5])
    with pytest.raises(nps.InputError, match="needs design="):
        fit(data, policy=nps.AsAssigned())
    with pytest.raises(nps.InputError, match="Leave out subsample"):
        fit(data, design=nps.Blocked(), subsample=10)
    with pytest.raises(nps.InputError, match="between 0 and 1"):
        nps.Bernoulli(50)


def test_an_arm_of_three_clusters_gets_no_limits():
    data = small_trial([0.3, 0.7])
    data = data[(data["arm"] == 0.3) | data["id"].isin([2, 3, 6])]
    result = fit_response(data, design=nps.TwoStage("arm"), **KNOWN)
    assert np.isnan(cell(result.table, "oe", 0.7)["se"]) and cell(result.table, "de", 0.3)["se"] > 0
    assert warned(result, "handful of clusters")

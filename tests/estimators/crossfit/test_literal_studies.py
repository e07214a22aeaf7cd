"""The scores of trials, responses, competing risks and weighted averages against the literal enumeration."""

import functools

import numpy as np
import pytest

import npsaci_r as nps
from tests.estimators.crossfit.test_literal import curve_of
from tests.helpers import KnownResponse, KnownTreatment, Recording, fit, fit_response, small_cohort, small_trial
from validation import literal, literal_studies
from validation.literal_studies import Unit, count_law

RESPONSE = KnownResponse()
LEARNERS = nps.Learners(response=RESPONSE, treatment=KnownTreatment())
AVERAGES = {
    "clusters": ({}, lambda people: np.full(len(people), 1 / len(people))),
    "people": ({"average": "people"}, lambda people: np.ones(len(people))),
    "weights": ({"sample_weight": "w"}, lambda people: people["w"].to_numpy() / len(people)),
    "subgroup": (
        {"by": "x2", "sample_weight": "w", "average": "people"},
        lambda people: (people["w"] * people["x2"]).to_numpy(),
    ),
}


def fitted_law(people):
    return literal.mixed_law(0.5 * people["x1"].to_numpy(), "probit", 0.5)


def response_unit(people, law, weights):
    def regression(person, own, share):
        return RESPONSE.predict(np.array([[own, share, people["x1"].iloc[person]]]))[0]

    unit = Unit(tuple(people["A"]), law(people), regression, None, weights(people), people["arm"].iloc[0])
    unit.residuals = people["Z"].to_numpy() - [unit.mean(j, unit.treatment) for j in range(unit.size)]
    unit.people = people
    return unit


def largest_gap(result, data, unit_of, terms_of, bounded=True):
    """`unit_of(people, fold)` and `terms_of(unit, theta)` describe the oracle. With subgroups, it is the last."""
    scores = result.scores()
    scores = scores[scores["group"] == 1] if "group" in scores else scores
    labels = [rows["cluster"].unique() for _, rows in scores.groupby("fold")]
    folds = [[unit_of(data[data["id"] == label], fold) for label in each] for fold, each in enumerate(labels)]
    gaps = []
    for theta, rows in scores.sort_values("fold", kind="stable").groupby("theta"):
        expected = literal_studies.split_scores(folds, functools.partial(terms_of, theta=theta), bounded)
        gaps.append(np.abs(rows[["mu", "mu_1", "mu_0"]].to_numpy() - np.concatenate(expected)).max())
    return max(gaps)


def under(policy):
    return lambda unit, theta: literal_studies.policy_terms(unit, *policy(theta)(unit))


@pytest.mark.parametrize("average", AVERAGES)
@pytest.mark.parametrize("bounded", [True, False])
def test_a_response_under_each_average(average, bounded):
    data, (options, weights) = small_trial([0.5], 30, (1, 4), coins=True), AVERAGES[average]
    result = fit_response(data, policy=nps.TPB([0, 0.5]), learners=LEARNERS, bounded=bounded, **options)
    gap = largest_gap(
        result, data, lambda people, _: response_unit(people, fitted_law, weights), under(literal.tpb), bounded
    )
    assert gap < 1e-9


def mixture(laws):
    return {a: np.mean([law[a] for law in laws]) for a in laws[0]}


def coins(size, chance):
    return literal.independent_law([chance] * size)


def rounded(size, share):
    return count_law(size, {round(share * size): 1})


# The arms' shares, whether by coins, the design, and the law of a cluster's treatments before its arm is drawn.
DESIGNS = {
    "one coin": ([0.4], True, nps.Bernoulli(0.4), lambda people: coins(len(people), 0.4)),
    "own coins": ([0.5], True, nps.Bernoulli("p"), lambda people: literal.independent_law(people["p"])),
    "blocked": ([0.5], False, nps.Blocked(), lambda people: rounded(len(people), 0.5)),
    "counts": (
        [0.3, 0.7],
        False,
        nps.TwoStage("arm"),
        lambda people: mixture([rounded(len(people), share) for share in (0.3, 0.7)]),
    ),
    "coins": (
        [0, 0.6],
        True,
        nps.TwoStage("arm", {0: 0, 0.6: 0.6}),
        lambda people: mixture([coins(len(people), share) for share in (0, 0.6)]),
    ),
    "whole": (
        [0, 1],
        True,
        nps.ClusterRandomized(),
        lambda people: mixture([coins(len(people), share) for share in (0, 1)]),
    ),
}


def trial(name):
    shares, by_coins, design, law = DESIGNS[name]
    data = small_trial(shares, 32, (3, 4), by_coins)
    return data.assign(p=0.3 + 0.4 * data["x2"]), design, law


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize(
    ("policy", "oracle"),
    [(nps.TypeB([0.3, 0.6]), literal.type_b), (nps.TPB([0, 0.5]), literal.tpb), (nps.CIPS([1, 2]), literal.cips)],
    ids=["TypeB", "TPB", "CIPS"],
)
def test_each_policy_under_each_known_design(name, policy, oracle):
    data, design, law = trial(name)
    result = fit_response(data, design=design, policy=policy, learners=LEARNERS)
    weights = AVERAGES["clusters"][1]
    assert largest_gap(result, data, lambda people, _: response_unit(people, law, weights), under(oracle)) < 1e-9


@pytest.mark.parametrize("name", ["own coins", "blocked", "counts", "coins", "whole"])
@pytest.mark.parametrize(("average", "bounded"), [("clusters", False), ("subgroup", True)])
def test_a_trials_own_arms(name, average, bounded):
    (data, design, law), (options, weights) = trial(name), AVERAGES[average]
    result = fit_response(data, design=design, policy=nps.AsAssigned(), learners=LEARNERS, bounded=bounded, **options)
    shares, by_coins = DESIGNS[name][:2]

    def terms_of(unit, theta):
        arm = min(shares, key=lambda share: abs(share - theta))
        if by_coins:
            # An arm that never gives a treatment has the model's mean for the one person who is given it.
            chance = data["p"].mean() if name == "own coins" else np.clip(arm, 1e-13, 1 - 1e-13)
            arm_law = coins(unit.size, chance)
            chances = unit.people["p" if name == "own coins" else "arm"].to_numpy()
        else:
            below, above = divmod(unit.size * data["A"][data["arm"] == arm].mean(), 1)
            arm_law = count_law(unit.size, {int(below): 1 - above, int(below) + 1: above})
            chances = np.full(unit.size, np.mean(unit.treatment))
        return literal_studies.arm_terms(unit, arm, arm_law, 1 / len(shares), chances)

    assert largest_gap(result, data, lambda people, _: response_unit(people, law, weights), terms_of, bounded) < 1e-9


@pytest.mark.parametrize(
    "outcome",
    [(nps.Risk(4), lambda time: 1.0 * (time <= 4)), (nps.RMST(5.5), lambda time: min(time, 5.5))],
    ids=["Risk", "RMST"],
)
def test_competing_causes_tied_with_one_another_and_with_censoring(outcome):
    data = small_cohort(70, (1, 3), seed=3)
    data["D"] *= np.random.default_rng(0).choice([1, 1, 2, 3], len(data))
    events, censoring = (Recording(nps.SurvivalForest(ntree=5, nodesize=20)) for _ in range(2))
    options = {"peer_covariates": False, "censoring_floor": 1e-12, "competing_values": [2, 3]}
    learners = nps.Learners(events, censoring, KnownTreatment())
    result = fit(data, policy=nps.CIPS([1, 2]), outcome=outcome[0], learners=learners, **options)

    def unit_of(people, fold):
        *causes, uncensored = (
            curve_of(each, people) for each in (*events.models[3 * fold :][:3], censoring.models[fold])
        )
        regression = functools.cache(
            lambda *at: literal_studies.incidence_mean([each(*at) for each in causes], outcome[1])
        )
        residuals = []
        for j, (time, status, own) in enumerate(people[["Y", "D", "A"]].to_numpy()):
            at = j, own, (people["A"].sum() - own) / max(len(people) - 1, 1)
            curves = [each(*at) for each in causes], uncensored(*at)
            residuals.append(
                literal_studies.incidence_residual(time, status - 1 if status else None, *curves, outcome[1])
            )
        return Unit(
            tuple(people["A"]), fitted_law(people), regression, np.array(residuals), AVERAGES["clusters"][1](people)
        )

    assert largest_gap(result, data, unit_of, under(literal.cips)) < 1e-9

"""The package's cluster scores against the literal enumeration, on the same fitted curves, with ties."""

import functools

import numpy as np
import pytest

import npsaci_r as nps
from npsaci_r.data.build import Columns, build_cohort
from tests.helpers import COLUMNS, KnownTreatment, Recording, fit, small_cohort
from validation import literal

DATA = small_cohort(70, (1, 5), seed=3)
RISK = nps.Risk(4), lambda time: 1.0 * (time <= 4)


def by_age_group(cluster, theta):
    return np.where(cluster["x2"] == 1, theta, 0.2)


def custom(**options):
    def probability(allocations, cluster, theta):
        chance = by_age_group(cluster, theta)
        return np.where(allocations == 1, chance, 1 - chance).prod(axis=1)

    return nps.CustomPolicy(probability, [0.4, 0.8], **options)


def literal_custom(theta):
    return lambda cluster: literal.fixed(literal.independent_law(by_age_group(cluster.covariates, theta)))


def custom_tpb():
    """TPB written by a user, for a treatment model without a cluster intercept."""

    def parts(allocations, cluster, rho):
        h = np.where(allocations == 1, cluster.propensity, 1 - cluster.propensity).prod(axis=1)
        law = literal.independent_law(cluster.propensity)
        return allocations.mean(axis=1) >= rho, h, sum(chance for a, chance in law.items() if np.mean(a) >= rho)

    def probability(allocations, cluster, rho):
        meets, h, p = parts(allocations, cluster, rho)
        return meets * h / p

    def influence(allocations, cluster, rho):
        meets, h, p = parts(allocations, cluster, rho)
        observed = (allocations == cluster.treatment).all(axis=1)
        return meets * (observed * p - (cluster.treatment.mean() >= rho) * h) / p**2

    return nps.CustomPolicy(probability, [0, 0.5], influence=influence)


POLICIES = {
    "TypeB": (nps.TypeB([0.25, 0.6]), literal.type_b),
    "AllOrNone": (nps.AllOrNone(), literal.type_b),
    "TPB": (nps.TPB([0, 0.2, 0.6]), literal.tpb),
    "CIPS": (nps.CIPS([0.4, 1, 3]), literal.cips),
    "tabled": (custom(count_table=lambda *given: nps.independent_table(by_age_group(*given))), literal_custom),
}


def both_scores(policy, literal_policy, outcome=RISK, treatment=None, bounded=True, weights="allocation"):
    events, censoring = (Recording(nps.SurvivalForest(ntree=5, nodesize=20)) for _ in range(2))
    treatment = treatment or KnownTreatment()
    options = {"peer_covariates": False, "censoring_floor": 1e-12, "bounded": bounded, "weights": weights}
    learners = nps.Learners(events, censoring, treatment)
    result = fit(DATA, policy=policy, outcome=outcome[0], learners=learners, **options)
    ours, theirs = [], []
    for fold, scores in result.scores().groupby("fold"):
        clusters = []
        for label in scores["cluster"].unique():
            people = DATA[DATA["id"] == label]
            observed = people["Y"].to_numpy(), people["D"].to_numpy(), tuple(people["A"])
            curves = (curve_of(learner.models[fold - 1], people) for learner in (events, censoring))
            model = treatment.slope * people["x1"].to_numpy(), treatment.link, treatment.sd
            covariates = {name: people[name].to_numpy() for name in ("x1", "x2")}
            clusters.append(literal.Cluster(*observed, *model, *curves, covariates))
        policies = [literal_policy(theta) for theta in policy.grid]
        theirs.append(literal.fold_scores(clusters, policies, outcome[1], bounded, False, weights == "exposure"))
        ours.append(scores.filter(like="mu").to_numpy().reshape(len(clusters), len(policies), -1))
    return ours, theirs, result


def curve_of(model, people):
    covariates = people[["x1", "x2"]].to_numpy()

    @functools.cache
    def curve(person, own, share):
        return literal.Step(model.times, model.curves(np.array([[own, share, *covariates[person]]]))[0])

    return curve


def gap(ours, theirs, _):
    return np.abs(np.concatenate(ours) - np.concatenate(theirs)).max()


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize(("bounded", "weights"), [(True, "allocation"), (False, "allocation"), (True, "exposure")])
def test_scores_equal_the_enumeration(name, bounded, weights):
    assert gap(*both_scores(*POLICIES[name], bounded=bounded, weights=weights)) < 1e-9


@pytest.mark.parametrize("treatment", [KnownTreatment(sd=0), KnownTreatment(1.0, 1.5, "logit")], ids=["sd 0", "logit"])
def test_other_treatment_models(treatment):
    assert gap(*both_scores(*POLICIES["TPB"], treatment=treatment)) < 1e-9


@pytest.mark.parametrize(
    "outcome",
    [
        (nps.RMST(5.5), lambda time: np.minimum(time, 5.5)),
        (nps.Transformed(np.log1p, 7), lambda time: np.log1p(np.minimum(time, 7))),
        (nps.MeanTime(), lambda time: np.minimum(time, 9)),
    ],
    ids=lambda outcome: outcome[0].name,
)
def test_other_outcomes(outcome):
    assert gap(*both_scores(*POLICIES["CIPS"], outcome)) < 1e-9


def test_an_enumerated_custom_policy():
    assert gap(*both_scores(custom(), literal_custom)) < 1e-9


def test_a_custom_influence_function():
    assert gap(*both_scores(custom_tpb(), literal.tpb, treatment=KnownTreatment(sd=0))) < 1e-9


def test_custom_weights_give_the_direct_effect():
    def direct(allocations, cluster, alpha):
        own = np.where(allocations == 1, alpha, 1 - alpha)
        return (2 * allocations - 1) * own.prod(axis=1, keepdims=True) / own

    ours, theirs, _ = both_scores(nps.CustomWeights(direct, 0.3), literal.type_b, bounded=False)
    assert gap(ours, [each[..., 1:2] - each[..., 2:] for each in theirs], None) < 1e-9


def test_ppss_scores_are_the_enumeration_plus_the_delta_method_term():
    policy, cohort = nps.PPSS([-0.5, 0.7]), build_cohort(DATA, Columns(**COLUMNS))
    fitted = policy.for_cohort(cohort, 0, "allocation")

    def literal_ppss(model):
        covariates = np.column_stack([cohort.covariates[name].values for name in ("x1", "x2")])
        slopes = np.linalg.lstsq(covariates, model.linear)[0]

        def law(gamma, cluster):
            linear = gamma + np.column_stack(list(cluster.covariates.values())) @ slopes
            return literal.fixed(literal.mixed_law(linear, "logit", model.sd))

        return lambda gamma: functools.partial(law, gamma)

    without_term = nps.PPSS(policy.values)
    without_term.for_cohort = lambda *_: fitted._at(fitted.linear, fitted.sd, fitted.intercepts)
    plain, theirs, _ = both_scores(without_term, literal_ppss(fitted))
    assert gap(plain, theirs, None) < 1e-9

    # The term is a linear function of the clusters' influence on the mixed model, and leaves the estimate alone.
    full, _, result = both_scores(policy, literal_ppss(fitted))
    influence = np.hstack([each.influence for each in fitted.perturbations()])
    term = (full[0] - plain[0]).reshape(len(plain[0]), -1)
    own = influence[np.isin(cohort.labels, result.scores().query("fold == 1")["cluster"])]
    own = own - own.mean(axis=0)
    assert np.abs(term).max() > 1e-3
    np.testing.assert_allclose(own @ np.linalg.lstsq(own, term)[0], term, atol=1e-9)


def test_estimates_and_standard_errors_follow_algorithm_s1():
    _, theirs, result = both_scores(*POLICIES["TPB"])
    by_fold = [literal.contrasts(scores, 0) for scores in theirs]
    for name, rows in result.table.groupby("estimand"):
        expected = literal.algorithm_s1([fold[name] for fold in by_fold])
        np.testing.assert_allclose(rows[["est", "se"]].T, expected, atol=1e-9)

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, special

import npsaci_r as nps
from npsaci_r.data.build import Columns, build_cohort
from npsaci_r.learners.models import Propensity
from npsaci_r.policies.base import Subsampling
from npsaci_r.policies.tables.batch import ClusterBatch
from npsaci_r.policies.tables.counts import IndependentTreatments
from tests.helpers import COLUMNS, cell, fit, small_cohort, warned
from validation import literal


def batch_of(linear, treatment, sd=0.6, link="probit"):
    size = len(linear)
    model = Propensity(np.array([linear]), link, sd)
    return ClusterBatch(np.zeros(1, int), np.arange(size)[None], np.array([treatment]), np.ones((1, size)), model)


def shifted_tpb(h, rho):
    meets = {a: np.mean(a) >= rho for a in h}
    return {a: meets[a] * h[a] / sum(h[b] for b in h if meets[b]) for a in h}


def shifted_cips(h, delta):
    pi = sum(np.array(a) * chance for a, chance in h.items())
    return literal.independent_law(delta * pi / (delta * pi + 1 - pi))


@pytest.mark.parametrize(("policy", "law_of"), [(nps.TPB(0.5), shifted_tpb), (nps.CIPS(2.5), shifted_cips)])
@pytest.mark.parametrize("observed", [(1, 0, 1, 1), (0, 0, 0, 1)])
def test_influence_is_the_derivative_towards_the_observed_allocation(policy, law_of, observed):
    rng = np.random.default_rng(0)
    linear, means = rng.normal(size=4), rng.random((1, 4, 2, 4, 1))
    h = literal.mixed_law(linear, "probit", 0.6)

    def estimand(step):
        q = law_of({a: (1 - step) * h[a] + step * (a == observed) for a in h}, policy.values[0])
        return sum(q[a] * means[0, j, a[j], sum(a) - a[j], 0] for a in q for j in range(4))

    total = sum(part.apply(means) for part in policy.tables(batch_of(linear, observed), Subsampling()).parts)
    assert total[0, 0, 0, 0] == pytest.approx(estimand(0) + (estimand(1e-6) - estimand(-1e-6)) / 2e-6, abs=1e-7)


@pytest.mark.parametrize("index", ["intercept", "coverage"])
def test_ppss_influence_is_the_derivative_of_refitting(index):
    """Counting one cluster twice, less leaving it out, moves the policy as its influence function says."""
    data, policy = small_cohort(1500, (3, 6)), nps.PPSS(0.6, index=index)

    def bound(frame):
        cohort = build_cohort(frame, Columns(**COLUMNS))
        return cohort, policy.for_cohort(cohort, 0, "allocation")

    def all_treated(cohort, fitted):
        rows = np.flatnonzero(cohort.per_person(cohort.labels) == 0)
        return literal.mixed_law(fitted.intercepts[0] + fitted.linear[rows], "logit", fitted.sd)[(1,) * len(rows)]

    cohort, fitted = bound(data)
    for label in (1, 2):
        twice = bound(
            data.loc[[*data.index, *data.index[data["id"] == label]]].reset_index(drop=True).pipe(relabel, len(data))
        )
        change = (all_treated(*twice) - all_treated(*bound(data[data["id"] != label]))) / 2 * 1500
        position = list(cohort.labels).index(label)
        predicted = sum(
            (all_treated(cohort, each.policy) - all_treated(cohort, fitted)) / each.step * each.influence[position, 0]
            for each in fitted.perturbations()
        )
        assert predicted == pytest.approx(change, rel=0.02)


def relabel(frame, first_copy):
    return frame.assign(id=np.where(frame.index >= first_copy, -1, frame["id"]))


def test_ppss_gives_the_coverage_asked_for(data):
    weights = fit(data, policy=nps.PPSS([0.2, 0.7], index="coverage")).diagnostics.weights
    np.testing.assert_allclose(weights["policy_coverage"], [0.2, 0.7], atol=1e-8)


def test_count_tables_are_exact_far_into_the_tails():
    odds = np.round(np.exp(np.random.default_rng(1).normal(3, 2, 120))).astype(int) + 1

    def polynomial(factors):
        coefficients = [1]
        for factor in factors.tolist():
            coefficients = [a + factor * b for a, b in zip([*coefficients, 0], [0, *coefficients], strict=True)]
        return coefficients

    shares, everyone = IndependentTreatments(np.log(odds / 50)[None, None]).shares()[0], polynomial(odds)
    for person in (odds.argmin(), odds.argmax(), 7):
        others = polynomial(np.delete(odds, person))
        exact = [[Fraction(int(odds[person]) ** t * others[k], everyone[k + t]) for k in range(120)] for t in (0, 1)]
        np.testing.assert_allclose(shares[person], np.array(exact, dtype=float), rtol=1e-11)


@pytest.mark.parametrize(("size", "sd"), [(1, 0.5), (239, 0.5), (1000, 2.0)])
def test_the_intercept_is_integrated_out_exactly(size, sd):
    rng = np.random.default_rng(size)
    linear, treatment = rng.normal(0, 0.5, size), (rng.random(size) < 0.7).astype(int)
    ours = batch_of(linear, treatment, sd).log_probability(treatment[None, None])[0, 0]

    def relative_density(b):
        log_chance = special.log_ndtr((2 * treatment - 1) * (linear + b)).sum()
        return np.exp(log_chance - b**2 / (2 * sd**2) - ours) / (sd * np.sqrt(2 * np.pi))

    assert integrate.quad(relative_density, -6, 6, points=np.linspace(-1, 2, 16))[0] == pytest.approx(1, abs=1e-8)


def test_tpb_bounds_ignore_how_the_grid_was_computed():
    policy = nps.TPB([0.1 * 3, 0.35, 0.1 * 7], reference=0.35)
    for size, least in ((10, [3, 4, 7]), (20, [6, 7, 14])):
        possible = np.isfinite(policy.log_counts(batch_of(np.zeros(size), np.ones(size, int))))
        assert possible[0].argmax(axis=1).tolist() == least


def test_independent_table_allows_certainties():
    chances = [0.0, 1.0, 0.3]
    expected = np.zeros((3, 2, 3))
    for (a, chance), j in itertools.product(literal.independent_law(chances).items(), range(3)):
        expected[j, a[j], sum(a) - a[j]] += chance
    np.testing.assert_allclose(nps.independent_table(chances), expected, atol=1e-12)


@pytest.mark.parametrize("policy", [nps.TypeB([0.4, 0.6]), nps.TPB([0, 0.5]), nps.CIPS([1, 2]), nps.PPSS([0, 0.5])])
def test_subsampling_converges_to_the_exact_sum(policy):
    data = small_cohort(40, (4, 8))
    exact, few, many = (fit(data, policy=policy, subsample=r).scores().filter(like="mu") for r in (0, 20, 5000))
    error_few, error_many = (np.sqrt(((each - exact) ** 2).to_numpy().mean()) for each in (few, many))
    assert 0 < error_many < error_few / 6


def half_and_half(allocations, cluster, theta):
    return np.where(allocations == 1, theta, 1 - theta).prod(axis=1)


def test_a_custom_policy_without_tables_is_subsampled_in_large_clusters():
    data = small_cohort(20, (13, 14))
    with pytest.raises(nps.InputError, match="subsample"):
        fit(data, policy=nps.CustomPolicy(half_and_half, 0.5))
    own, built_in = (
        fit(data, policy=each, subsample=50) for each in (nps.CustomPolicy(half_and_half, 0.5), nps.TypeB(0.5))
    )
    np.testing.assert_allclose(own.table["est"], built_in.table["est"], atol=1e-10)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda a, cluster, theta: np.full(len(a), 0.01), "must sum to 1"),
        (lambda a, cluster, theta: 0.5, "shape"),
        (lambda a, cluster, theta: -half_and_half(a, cluster, theta), "between 0 and 1"),
        (lambda a, cluster, theta: cluster["age"], "'age', which is not among the covariates"),
        (lambda a, cluster, theta: 1 / 0, "Custom failed with ZeroDivisionError"),
    ],
)
def test_a_faulty_custom_policy_is_named(data, function, message):
    with pytest.raises(nps.InputError, match=message):
        fit(data, policy=nps.CustomPolicy(function, 0.5))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: nps.TypeB([0.5, 30]), "alpha between 0 and 1, not 30"),
        (lambda: nps.TypeB(0.5, reference=-0.1), "not -0.1"),
        (lambda: nps.TPB(1.2), "rho between 0 and 1, not 1.2"),
        (lambda: nps.CIPS([0, 2]), "delta above 0, not 0"),
        (lambda: nps.PPSS(1, index="coverage"), "not 1"),
        (lambda: nps.TypeB([]), "non-empty"),
        (lambda: nps.TypeB([np.nan]), "finite"),
        (lambda: nps.Risk([-3]), "-3"),
    ],
)
def test_values_out_of_range_are_named(build, message):
    with pytest.raises(nps.InputError, match=message):
        build()


def test_a_bound_that_few_or_no_clusters_meet_is_named():
    data = small_cohort(40, (25, 30))
    highest = data.groupby("id")["A"].mean().max()
    assert warned(fit(data, policy=nps.TPB(round(highest - 0.02, 2))), "positivity", f"rho = {highest - 0.02:.2g}")
    with pytest.raises(nps.InputError, match=r"No cluster meets the TPB bound rho = 0\.99"):
        fit(data, policy=nps.TPB([0.2, 0.99]))


def test_a_reference_off_the_grid(data, result):
    table = fit(data, policy=nps.TypeB([0.3, 0.7], 0.5)).table
    assert set(table["theta"]) == {0.3, 0.7}
    assert cell(table, "oe", 0.7, 3)["est"] == pytest.approx(cell(result.table, "oe", 0.7, 3)["est"], abs=1e-12)

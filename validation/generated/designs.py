"""How treatment is given in a study, and what each policy would give instead."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import expit, logit

import npsaci_r as nps
from validation.generated.study import Allocation, Array, Study

NAMED_ARMS = ["usual care", "chlorine", "filter", "filter and soap"]  # in the order of the tables
_DRAWS = 400  # allocations of each cluster, where a policy's means have no closed form


def _independent(study: Study, probability: Any) -> Allocation:
    """Return the allocation that treats the eligible independently."""
    assigned = probability * study.eligible
    share = study.share_of_peers(assigned * study.complies)
    return Allocation(assigned, share, assigned * share, (share, share))


def _fixed_counts(study: Study, block: Array, counts: Array) -> Allocation:
    """Return the allocation that treats `counts` of the eligible in each block.

    With K of N treated, someone else in one's block is treated with probability (K - t) / (N - 1), given one's own t.
    """
    sizes = np.bincount(block, study.eligible, len(counts))
    assigned = (counts / np.maximum(sizes, 1))[block] * study.eligible
    share = study.share_of_peers(assigned * study.complies)

    person, peer = study.links.nonzero()
    takes_in_block = (block[person] == block[peer]) & study.eligible[peer] & study.complies[peer]
    eligible_peers = np.maximum(study.links @ study.eligible.astype(float), 1)
    share_in_block = np.bincount(person, takes_in_block, study.size) / eligible_peers
    step = study.eligible * share_in_block / np.maximum(sizes - 1, 1)[block]
    if_treated = share - (1 - assigned) * step
    if_untreated = share + assigned * step
    return Allocation(assigned, share, assigned * if_treated, (if_untreated, if_treated))


def _drawn(study: Study, draws: Array, is_kept: Array) -> Allocation:
    """Return the allocation whose means are those of the kept draws. Both arrays are (people, draws)."""
    weight = is_kept / np.maximum(is_kept.sum(axis=1, keepdims=True), 1)
    shares = study.share_of_peers(draws * study.complies[:, None])
    share = (weight * shares).sum(axis=1)
    return Allocation((weight * draws).sum(axis=1), share, (weight * draws * shares).sum(axis=1), (share, share))


def _choose(study: Study, unit: Array, counts: Array, is_candidate: Array) -> Array:
    """Return a random choice of `counts` candidates in each unit."""
    order = np.lexsort((study.rng.random(len(unit)), ~is_candidate, unit))
    rank = np.empty(len(unit), dtype=int)
    rank[order] = np.arange(len(unit)) - np.searchsorted(unit[order], unit[order])
    return rank < counts[unit]


def _record(study: Study, assigned: Array) -> None:
    study.assigned = assigned & study.eligible
    study.data["vaccine"] = study.assigned.astype(int)
    study.use(treatment="vaccine")
    if "uptake" in study.options:
        study.data["took"] = (study.assigned & study.complies).astype(int)


def _strata(study: Study) -> dict[str, Any]:
    return {"strata": study.name("site")} if "site" in study.data else {}


def _is_unequal(study: Study) -> bool:
    return study.choices["strata"] == "unequal allocation"


def observational(study: Study, intercept_sd: float) -> None:
    """Let people choose treatment by their covariates, all of which are listed, and by a cluster's random intercept."""
    if _is_unequal(study):
        study.log_odds_of_treatment += 0.8 * (study.site - 0.5)
    for column in ("site", "caste"):
        if column in study.data:
            study.add_covariate(column, study.data[column])
    study.intercept_sd = intercept_sd
    intercept = study.rng.normal(0, intercept_sd, study.cluster_count)[study.cluster]
    _record(study, study.happens(expit(study.log_odds_of_treatment + intercept)))


def bernoulli(study: Study) -> None:
    """Treat each person independently, with a probability that may differ by stratum."""
    probability = np.full(study.size, 0.5)
    study.options["design"] = nps.Bernoulli(0.5)
    if _is_unequal(study):
        probability = np.where(study.site == 1, 0.6, 0.4)
        study.data["probability"] = probability
        study.options["design"] = nps.Bernoulli(study.name("probability"))
    if "site" in study.data:
        study.add_covariate("site", study.data["site"])
    study.log_odds_of_treatment = logit(probability)
    study.arms = [_independent(study, probability)]
    _record(study, study.happens(probability))


def blocked(study: Study) -> None:
    """Treat a fixed number in each cluster, or in each stratum of it."""
    block = 2 * study.cluster + study.site
    sizes = np.bincount(block, study.eligible, 2 * study.cluster_count)
    shares = np.resize([0.35, 0.65] if _is_unequal(study) else [0.5], len(sizes))
    counts = np.floor(sizes * shares + np.resize([0.45, 0.45, 0.55, 0.55], len(sizes)))
    study.arms = [_fixed_counts(study, block, counts)]
    study.comparable = ((counts > 0) & (counts < sizes))[block]
    study.options["design"] = nps.Blocked(**_strata(study))
    _record(study, _choose(study, block, counts, study.eligible))


def _randomise_clusters(study: Study, arm_count: int) -> Array:
    """Return each cluster's arm. With unequal allocation, each stratum gives one arm a double share."""
    site = study.site[study.place == 0]
    arm = np.empty(study.cluster_count, dtype=int)
    for stratum in np.unique(site):
        cycle = list(range(arm_count))
        if _is_unequal(study):
            cycle.append(stratum * (arm_count - 1))
        arm[site == stratum] = study.rng.permutation(np.resize(cycle, (site == stratum).sum()))
    return arm


def cluster_randomised(study: Study) -> None:
    """Treat everyone eligible in some clusters, and no one in the others."""
    study.arms = [_independent(study, 0.0), _independent(study, 1.0)]
    study.options["design"] = nps.ClusterRandomized(**_strata(study))
    _record(study, _randomise_clusters(study, 2)[study.cluster] == 1)


def named_arms(study: Study, is_factorial: bool) -> None:
    """Randomise clusters to a control and three treatments of rising strength, and give no column of treatment."""
    arm = _randomise_clusters(study, len(NAMED_ARMS))[study.cluster]
    doses = np.linspace(0, 1, len(NAMED_ARMS))
    study.arms = [_independent(study, dose) for dose in doses]
    study.dose = doses[arm]
    study.has_named_arms = True
    study.assigned = (arm > 0) & study.eligible
    if is_factorial:
        study.data["water"] = arm % 2
        study.data["food"] = arm // 2
        study.options["design"] = nps.ClusterRandomized(arm=["water", "food"], **_strata(study))
    else:
        study.data["arm"] = np.array(NAMED_ARMS)[arm]
        study.options["design"] = nps.ClusterRandomized(arm=study.name("arm"), control="usual care", **_strata(study))


def two_stage(study: Study, shares: dict[Any, float], is_independent: bool = False) -> None:
    """Randomise clusters to arms, and then people to treatment.

    Args:
        study: The study so far.
        shares: Each arm's label and treated share, in rising order.
        is_independent: People are treated independently, and not in a fixed number.
    """
    arm = _randomise_clusters(study, len(shares))
    study.data["arm"] = np.array(list(shares))[arm][study.cluster]
    share = np.array(list(shares.values()))
    if is_independent:
        study.arms = [_independent(study, probability) for probability in share]
        study.options["design"] = nps.TwoStage(study.name("arm"), coins=shares, **_strata(study))
        _record(study, study.happens(share[arm][study.cluster]))
        return
    sizes = np.bincount(study.cluster, study.eligible)
    counts = np.floor(np.outer(share, sizes) + 0.5)
    study.arms = [_fixed_counts(study, study.cluster, counts_in_arm) for counts_in_arm in counts]
    study.comparable = (sizes > 1)[study.cluster]
    study.options["design"] = nps.TwoStage(study.name("arm"), **_strata(study))
    _record(study, _choose(study, study.cluster, counts[arm, np.arange(study.cluster_count)], study.eligible))


def usual_policy(study: Study) -> None:
    """Compare a trial's own arms, or else two values of Type B."""
    if "design" in study.options:
        study.allocations = study.arms
    else:
        type_b(study, [0.35, 0.65])


def _set_policy(study: Study, policy: Any, allocations: list[Allocation]) -> None:
    study.options["policy"] = policy
    study.allocations = allocations
    study.comparable = np.ones(study.size, dtype=bool)


def type_b(study: Study, values: list[float], reference: int = 0) -> None:
    """Ask for Type B, with the reference at this position among the values."""
    study.reference = reference
    _set_policy(study, nps.TypeB(values, values[reference]), [_independent(study, value) for value in values])


def _probability_of_allocations(allocations: Array, cluster: Any, theta: float) -> Array:
    return np.where(allocations == 1, theta, 1 - theta).prod(axis=1)


def _count_table(cluster: Any, theta: float) -> Array:
    return nps.independent_table(np.full(cluster.size, theta))


def custom(study: Study) -> None:
    """Ask for independent treatment as a policy of the user's own."""
    values = [0.4, 0.6]
    policy = nps.CustomPolicy(_probability_of_allocations, values, count_table=_count_table)
    _set_policy(study, policy, [_independent(study, value) for value in values])


def _marginal_probability(study: Study, shift: float = 0.0) -> Array:
    """Return each person's probability of treatment, with the random intercept integrated out."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    return expit(study.log_odds_of_treatment[:, None] + shift + study.intercept_sd * nodes) @ weights / weights.sum()


def cips(study: Study) -> None:
    """Ask what would happen if everyone's odds of treatment were doubled."""
    log_odds = logit(_marginal_probability(study))
    _set_policy(study, nps.CIPS([1, 2]), [_independent(study, expit(log_odds + np.log(delta))) for delta in (1, 2)])


def _draws(study: Study, shift: float = 0.0) -> Array:
    """Return allocations from the study's own model of treatment, as (people, draws)."""
    intercepts = study.rng.normal(shift, study.intercept_sd, (study.cluster_count, _DRAWS))[study.cluster]
    probability = expit(study.log_odds_of_treatment[:, None] + intercepts) * study.eligible[:, None]
    return study.rng.random(probability.shape) < probability


def tpb(study: Study) -> None:
    """Ask what would happen if every cluster treated at least 45% of its eligible."""
    draws = _draws(study)
    membership = sparse.csr_array((np.ones(study.size), (study.cluster, np.arange(study.size))))
    coverage = (membership @ draws.astype(float)) / np.bincount(study.cluster, study.eligible)[:, None]
    bounds = [0, 0.45]
    _set_policy(study, nps.TPB(bounds), [_drawn(study, draws, coverage[study.cluster] >= bound) for bound in bounds])


def _given_the_count(study: Study, odds: Array, counts: Array) -> Array:
    """Return allocations of one cluster that treat `counts` of its people, chosen by their odds, as (people, draws).

    Each person in turn is treated with their probability given how many are still to be. A random intercept cancels.
    """
    # ways[j, k] sums the products of the odds of every k people from person j on.
    ways = np.zeros((len(odds) + 1, len(odds) + 1))
    ways[:, 0] = 1
    for person in reversed(range(len(odds))):
        ways[person, 1:] = ways[person + 1, 1:] + odds[person] * ways[person + 1, :-1]
    draws = np.zeros((len(odds), len(counts)), dtype=bool)
    for person in range(len(odds)):
        probability = 1 - ways[person + 1, counts] / ways[person, counts]
        draws[person] = study.rng.random(len(counts)) < probability
        counts = counts - draws[person]
    return draws


def target_coverage(study: Study) -> None:
    """Ask for a binomial number treated in each cluster, who are chosen as people are chosen now."""
    values = [0.35, 0.45, 0.55, 0.65]
    draws = np.zeros((study.size, len(values) * _DRAWS), dtype=bool)
    for cluster in range(study.cluster_count):
        people = np.flatnonzero((study.cluster == cluster) & study.eligible)
        counts = study.rng.binomial(len(people), np.repeat(values, _DRAWS))
        draws[people] = _given_the_count(study, np.exp(study.log_odds_of_treatment[people]), counts)
    allocations = [_drawn(study, of_value, np.ones_like(of_value)) for of_value in np.hsplit(draws, len(values))]
    _set_policy(study, nps.TargetCoverage(values), allocations)


def ppss(study: Study) -> None:
    """Ask what would happen if the model's intercept moved until the mean coverage were 40% or 60%."""
    weight = study.eligible / np.bincount(study.cluster, study.eligible)[study.cluster]

    def excess(shift: float, coverage: float) -> float:
        return float(np.average(_marginal_probability(study, shift), weights=weight) - coverage)

    values = [0.4, 0.6]
    allocations = []
    for coverage in values:
        draws = _draws(study, brentq(excess, -5, 5, (coverage,)))
        allocations.append(_drawn(study, draws, np.ones_like(draws)))
    _set_policy(study, nps.PPSS(values, index="coverage"), allocations)

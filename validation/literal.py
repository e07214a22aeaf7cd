"""The estimator as the paper prints it: every allocation enumerated, and three terms a person.

It is slow on purpose and shares no code with the package, for which it is the test oracle.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import special

Vector = Any
Allocation = tuple[int, ...]
Law = dict[Allocation, float]
Policy = Callable[["Cluster"], tuple[Law, Law]]  # Q and its influence function phi


@dataclass(frozen=True)
class Step:
    """A right-continuous survival curve."""

    times: Vector
    values: Vector

    def at(self, time: float) -> float:
        passed = self.values[self.times <= time]
        return float(passed[-1]) if len(passed) else 1.0

    def before(self, time: float) -> float:
        passed = self.values[self.times < time]
        return float(passed[-1]) if len(passed) else 1.0

    def partial_mean(self, outcome: Callable[[Vector], Vector], start: float = -math.inf) -> float:
        """E[R(T) 1(T >= start)]. Whatever outlives the curve is placed at infinity."""
        times = np.append(self.times, np.inf)
        masses = -np.diff(np.concatenate([[1.0], self.values, [0.0]]))
        return float((outcome(times) * masses)[times >= start].sum())


@dataclass
class Cluster:
    time: Vector
    event: Vector
    treatment: Allocation
    linear: Vector  # of the treatment model, with its link and intercept sd
    link: str
    sd: float
    event_curve: Callable[[int, int, float], Step]  # of (person, own treatment, the peers' treated share)
    censoring_curve: Callable[[int, int, float], Step]
    covariates: dict[str, Vector] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.size = len(self.time)
        self.h = mixed_law(self.linear, self.link, self.sd)

    def exposure(self, person: int, allocation: Allocation) -> tuple[int, float]:
        return allocation[person], (sum(allocation) - allocation[person]) / max(self.size - 1, 1)


def independent_law(chances: Vector) -> Law:
    every = itertools.product((0, 1), repeat=len(chances))
    return {a: math.prod(p if treated else 1 - p for treated, p in zip(a, chances, strict=True)) for a in every}


def mixed_law(linear: Vector, link: str, sd: float) -> Law:
    nodes, weights = special.roots_hermitenorm(300)
    chances = (special.ndtr if link == "probit" else special.expit)(np.asarray(linear)[:, None] + sd * nodes)
    return {a: float(by_node @ weights / weights.sum()) for a, by_node in independent_law(chances).items()}


def fixed(law: Law) -> tuple[Law, Law]:
    return law, dict.fromkeys(law, 0.0)


def type_b(alpha: float) -> Policy:
    return lambda cluster: fixed(independent_law([alpha] * cluster.size))


def tpb(rho: float) -> Policy:
    def policy(cluster: Cluster) -> tuple[Law, Law]:
        meets = {a: Fraction(sum(a), cluster.size) >= Fraction(rho).limit_denominator(1000) for a in cluster.h}
        p = sum(h for a, h in cluster.h.items() if meets[a])
        observed = cluster.treatment
        phi = {a: meets[a] / p**2 * ((a == observed) * p - meets[observed] * h) for a, h in cluster.h.items()}
        return {a: meets[a] * h / p for a, h in cluster.h.items()}, phi

    return policy


def target_coverage(alpha: float) -> Policy:
    def policy(cluster: Cluster) -> tuple[Law, Law]:
        counts, observed = range(cluster.size + 1), cluster.treatment
        wanted = [math.comb(cluster.size, k) * alpha**k * (1 - alpha) ** (cluster.size - k) for k in counts]
        usual = [sum(h for a, h in cluster.h.items() if sum(a) == k) for k in counts]
        law, phi = dict.fromkeys(cluster.h, 0.0), dict.fromkeys(cluster.h, 0.0)
        for a, h in cluster.h.items():
            k = sum(a)
            law[a] = wanted[k] * h / usual[k]
            if k == sum(observed):
                phi[a] = wanted[k] / usual[k] * ((a == observed) - h / usual[k])
        return law, phi

    return policy


def cips(delta: float) -> Policy:
    def policy(cluster: Cluster) -> tuple[Law, Law]:
        pi = np.array([sum(h for a, h in cluster.h.items() if a[j]) for j in range(cluster.size)])
        shifted = delta * pi / (delta * pi + 1 - pi)
        law, phi = independent_law(shifted), {}
        for allocation, q in law.items():
            a = np.array(allocation)
            below = shifted**a * (1 - shifted) ** (1 - a) * (delta * pi + 1 - pi) ** 2
            phi[allocation] = q * float(np.sum((2 * a - 1) * delta * (np.array(cluster.treatment) - pi) / below))
        return law, phi

    return policy


def weight(law: Law, person: int, allocation: Allocation, own: int | None) -> float:
    """w_j(a): Q(a) for mu, and 1(a_j = own) Q(a_-j) for mu_own."""
    if own is None:
        return law[allocation]
    peers = sum(law[(*allocation[:person], either, *allocation[person + 1 :])] for either in (0, 1))
    return peers * (allocation[person] == own)


def ipcw_bc(cluster: Cluster, person: int, outcome: Callable[[Vector], Vector], authors: bool) -> float:
    exposure, time = cluster.exposure(person, cluster.treatment), cluster.time[person]
    censoring = cluster.censoring_curve(person, *exposure)
    uncensored = censoring.at(time) if authors else censoring.before(time)
    observed = float(outcome(time)) / uncensored if cluster.event[person] else 0.0
    return observed - cluster.event_curve(person, *exposure).partial_mean(outcome)


def augmentation(cluster: Cluster, person: int, outcome: Callable[[Vector], Vector], authors: bool) -> float:
    """The integral of E[R(T) 1(T >= r)] / (S^C(r) S^T(r)) against the censoring martingale.

    An event tied with a censoring comes first, so T >= r is T > r here. The authors' code divides the jump of S^C
    by its value after the jump, where the exact hazard divides by the value before.
    """
    exposure, time = cluster.exposure(person, cluster.treatment), cluster.time[person]
    events, censoring = cluster.event_curve(person, *exposure), cluster.censoring_curve(person, *exposure)

    def integrand(r: float) -> float:
        return events.partial_mean(outcome, np.nextafter(r, np.inf)) / (events.at(r) * censoring.at(r))

    total = 0.0 if cluster.event[person] else integrand(time)
    for r in censoring.times:
        if r < time or (r == time and not cluster.event[person]):
            jump = censoring.before(r) - censoring.at(r)
            total -= integrand(r) * jump / (censoring.at(r) if authors else censoring.before(r))
    return total


def fold_scores(
    clusters: Sequence[Cluster],
    policies: Sequence[Policy],
    outcome: Callable[[Vector], Vector],
    bounded: bool,
    authors: bool = False,
    exposure_weights: bool = False,
) -> Vector:
    """The scores of one fold's clusters, as (clusters, policies, 3) for mu, mu_1 and mu_0."""
    regression, correction, mass = np.zeros((3, len(clusters), len(policies), 3))
    for i, cluster in enumerate(clusters):
        laws = [policy(cluster) for policy in policies]
        for j in range(cluster.size):
            exposures = {a: cluster.exposure(j, a) for a in cluster.h}
            means = {each: cluster.event_curve(j, *each).partial_mean(outcome) for each in set(exposures.values())}
            residual = ipcw_bc(cluster, j, outcome, authors) + augmentation(cluster, j, outcome, authors)
            alike = [a for a in cluster.h if exposures[a] == exposures[cluster.treatment]]
            observed = alike if exposure_weights else [cluster.treatment]
            for (p, (q, phi)), (m, own) in itertools.product(enumerate(laws), enumerate((None, 1, 0))):
                terms = ((weight(q, j, a, own) + weight(phi, j, a, own)) * means[exposures[a]] for a in cluster.h)
                ratio = sum(weight(q, j, a, own) for a in observed) / sum(cluster.h[a] for a in observed)
                regression[i, p, m] += sum(terms) / cluster.size
                correction[i, p, m] += ratio * residual / cluster.size
                mass[i, p, m] += ratio / cluster.size
    return regression + correction / (mass.mean(axis=0) if bounded else 1.0)


def contrasts(scores: Vector, reference: int) -> dict[str, Vector]:
    """Each estimand's scores, as (clusters, policies)."""
    mu, mu_1, mu_0 = np.moveaxis(scores, 2, 0)
    oe, se_1, se_0 = (each - each[:, [reference]] for each in (mu, mu_1, mu_0))
    return {"mu": mu, "mu_1": mu_1, "mu_0": mu_0, "de": mu_1 - mu_0, "oe": oe, "se_1": se_1, "se_0": se_0}


def algorithm_s1(by_fold: Sequence[Vector]) -> tuple[Vector, Vector]:
    """The estimate and its standard error from one split."""
    estimate = np.mean([scores.mean(axis=0) for scores in by_fold], axis=0)
    variance = np.mean([((scores - estimate) ** 2).mean(axis=0) for scores in by_fold], axis=0)
    return estimate, np.sqrt(variance / sum(map(len, by_fold)))

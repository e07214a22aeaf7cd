"""The IPCW estimator's model of censoring: exponential where that fits, with days on which follow-up ends."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, stdtrit

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.features import survival_matrix
from npsaci_r.estimators.ipcw.frailty import FrailtyModel
from npsaci_r.estimators.ipcw.hazards import Factor, FollowUp, end_day, free_hazard, sums_by
from npsaci_r.learners.regression.tools import derivatives, influence_on_fit, standard_design
from npsaci_r.messages import listing, require_choice

CENSORING_MODELS = ("auto", "exponential")
_EXPONENTIAL, _FREE = "exponential, gamma frailty", "Kaplan-Meier baseline, proportional hazards by period"
_END_DAY_CHANCE, _END_DAY_SHARE = 1e-6, 0.02
_LARGE_JUMP = 0.25
_TOLERATED_TIES = 0.005  # the relative bias that ties may give the exponential model's weights
_DEPARTURE_CHANCE, _TOLERATED_GAP = 2e-4, 0.005
_CHECKED_TIMES = 20


@dataclass(frozen=True)
class CensoringFit:
    """G just before each person's own time, as a product of independently fitted factors."""

    name: str
    log_survival: Array
    slopes: Array  # see `Factor`
    influence: Array
    warnings: list[str]


def fit_censoring(cohort: Cohort, model: str, last_tau: float) -> CensoringFit:
    """With `model` "exponential", the model of Chakladar et al. is used whether or not it fits."""
    require_choice("censoring_model", model, CENSORING_MODELS)
    rows = cohort.analysed
    features = survival_matrix(cohort, "censoring", np.ones(len(rows), dtype=bool), False)
    cluster = cohort.per_person(np.arange(cohort.cluster_count))
    people = FollowUp(features[rows], cohort.time[rows], cohort.censored[rows], cluster[rows], cohort.cluster_count)

    days = _end_days(people) if model == "auto" else np.empty(0)
    dropout = people.censored & ~np.isin(people.time, days)
    name, factors, warnings = _EXPONENTIAL if dropout.any() or not len(days) else "no dropout", [], []
    free = model == "auto" and _tied_share(people, dropout) > _TOLERATED_TIES
    if dropout.any() and not free:
        factor, departure = _exponential(people, dropout)
        factors, free = [factor], model == "auto" and departure is not None
        if departure:
            remedy = (
                "A model on Kaplan-Meier's baseline took its place; nps.estimate relies less on either."
                if free
                else "The estimates are biased; use censoring_model='auto'."
            )
            warnings.append(f"The exponential model of censoring departs from Kaplan-Meier: {departure}. {remedy}")
    if free:
        times, leaving, at_risk = people.counts(dropout)
        days = np.union1d(days, times[(leaving > _LARGE_JUMP * at_risk) & (leaving >= 10)])
        dropout = people.censored & ~np.isin(people.time, days)
        name, factors = _FREE, free_hazard(people, dropout) if dropout.any() else []
    for day in days[days < people.time.max()]:
        factor, chances = end_day(people, day)
        factors.append(factor)
        if day < last_tau and (certain := chances > 0.9).mean() > 0.02 and not certain.all():
            warnings.append(
                f"Follow-up ends at {day:g} for nearly all of the {certain.sum():,} people with certain covariates, so "
                f"weights cannot make up for them, and later risks are too low. Use times up to {day:g}."
            )
    if len(days):
        name += f"; follow-up ends at {listing(days.tolist())}"

    log_survival, slopes = np.zeros(len(rows)), np.zeros((len(rows), sum(each.slopes.shape[1] for each in factors)))
    if factors:
        log_survival[rows] = sum(each.log_survival for each in factors)
        slopes[rows] = np.hstack([each.slopes for each in factors])
    influence = np.hstack([np.empty((cohort.cluster_count, 0)), *(each.influence for each in factors)])
    return CensoringFit(name, log_survival, slopes, influence, warnings)


def _end_days(people: FollowUp) -> Array:
    """The times at which far more are censored than a steady rate would give in one unit of the times' rounding."""
    days, leaving, at_risk = people.counts(people.censored)
    distinct = np.unique(np.append(people.time, 0))
    if len(distinct) == 1:
        return days
    expected = at_risk * np.median(np.diff(distinct)) * leaving.sum() / people.time.sum()
    # gammainc is the Poisson chance of so many or more.
    heaped = (gammainc(leaving, expected) < _END_DAY_CHANCE) & (leaving >= 3)
    # Several who share the very last time were stopped, however few they are.
    return days[(heaped & (leaving >= _END_DAY_SHARE * leaving.sum())) | ((leaving == at_risk) & (leaving >= 2))]


def _tied_share(people: FollowUp, dropout: Array) -> float:
    """The mean jump of the censoring hazard at the events' own times, which a continuous model wrongly counts."""
    days, leaving, at_risk = people.counts(dropout)
    events = np.sort(people.time[~people.censored])
    tied = np.searchsorted(events, days, side="right") - np.searchsorted(events, days)
    return float(tied @ (leaving / at_risk) / max(len(events), 1))


def _exponential(people: FollowUp, dropout: Array) -> tuple[Factor, str | None]:
    """The fit, and how it departs from Kaplan-Meier if it does."""
    model = FrailtyModel(standard_design(people.features)[0], people.time, dropout, np.bincount(people.cluster))
    parameters, free = model.fit()
    influence = influence_on_fit(model.by_cluster, parameters, free)[:, free]
    factor = Factor(model.log_survival(parameters), derivatives(model.log_survival, parameters, free).T, influence)
    return factor, _departure(people, dropout, model, parameters, free, influence)


def _departure(
    people: FollowUp, dropout: Array, model: FrailtyModel, parameters: Array, free: Array, influence: Array
) -> str | None:
    """Tests the number censored by each of some times against the number that the model expects of those at risk."""
    quantiles, clusters = np.linspace(0, 1, _CHECKED_TIMES // 2 + 1), people.cluster_count
    times = np.union1d(np.quantile(people.time[dropout], quantiles[:-1]), np.quantile(people.time, quantiles[1:-1]))
    followed = np.minimum(people.time, times[:, None])
    observed, expected = dropout & (people.time < times[:, None]), -model.log_survival(parameters, followed)
    surplus = observed.sum(axis=1) - expected.sum(axis=1)
    slopes = derivatives(lambda at: model.log_survival(at, followed).sum(axis=1), parameters, free)
    by_cluster = sums_by(people.cluster, observed - expected, clusters) + influence @ slopes / clusters
    # Among few censorings the clusters understate the variance, which is about binomial if people are independent.
    share = np.clip(expected.sum(axis=1) / dropout.sum(), 0, 1)
    variance = np.maximum(clusters * by_cluster.var(axis=0, ddof=1), dropout.sum() * share * (1 - share) + 1)
    limit = np.maximum(-stdtrit(clusters - 1, _DEPARTURE_CHANCE) * np.sqrt(variance), _TOLERATED_GAP * len(dropout))
    if not (departs := np.abs(surplus) > limit).any():
        return None
    days, leaving, at_risk = people.counts(dropout)
    plain = np.append(1, np.cumprod(1 - leaving / at_risk))[np.searchsorted(days, times)]
    fitted = np.exp(model.log_survival(parameters, times[:, None])).mean(axis=1)
    worst = np.argmax(departs * np.abs(fitted - plain))
    return f"it leaves {fitted[worst]:.1%} uncensored just before time {times[worst]:.4g}, against {plain[worst]:.1%}"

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
from npsaci_r.text import Notice, Text

CENSORING_MODELS = ("auto", "exponential")
_EXPONENTIAL, _FREE = "exponential, gamma frailty", "Kaplan-Meier baseline, proportional hazards by period"
_END_DAY_P_VALUE, _END_DAY_SHARE = 1e-6, 0.02
_LARGE_JUMP = 0.25
_TOLERATED_TIES = 0.005  # the relative bias that ties may give the exponential model's weights
_DEPARTURE_P_VALUE, _TOLERATED_GAP = 2e-4, 0.005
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
    """Return the fitted probability of remaining uncensored.

    Args:
        cohort: The data.
        model: "auto", or "exponential" for the model of Chakladar et al. whether or not it fits.
        last_tau: The latest time that is asked about.
    """
    require_choice("censoring_model", model, CENSORING_MODELS)
    may_adapt = model == "auto"
    rows = cohort.analysed
    features = survival_matrix(cohort, "censoring", np.ones(len(rows), dtype=bool), False)
    people = FollowUp(
        features[rows], cohort.time[rows], cohort.censored[rows], cohort.cluster[rows], cohort.cluster_count
    )

    end_days = _end_days(people) if may_adapt else np.empty(0)
    dropout = people.censored & ~np.isin(people.time, end_days)
    name = "no dropout" if len(end_days) and not dropout.any() else _EXPONENTIAL
    factors: list[Factor] = []
    warnings: list[str] = []

    needs_free_hazard = may_adapt and _tied_share(people, dropout) > _TOLERATED_TIES
    if dropout.any() and not needs_free_hazard:
        factor, departure = _exponential(people, dropout)
        factors = [factor]
        if departure:
            needs_free_hazard = may_adapt
            warnings.append(_departure_warning(departure, is_replaced=may_adapt))
    if needs_free_hazard:
        times, leaving, at_risk = people.counts(dropout)
        end_days = np.union1d(end_days, times[(leaving > _LARGE_JUMP * at_risk) & (leaving >= 10)])
        dropout = people.censored & ~np.isin(people.time, end_days)
        name = _FREE
        factors = free_hazard(people, dropout) if dropout.any() else []

    for day in end_days[end_days < people.time.max()]:
        factor, probability_of_leaving = end_day(people, day)
        factors.append(factor)
        is_sure_to_leave = probability_of_leaving > 0.9
        if day < last_tau and is_sure_to_leave.mean() > 0.02 and not is_sure_to_leave.all():
            template = (
                "Follow-up ends at {day:g} for nearly all of the {count:,} people with certain covariates, so "
                "weights cannot make up for them, and later risks are too low. Use times up to {day:g}."
            )
            warnings.append(Notice("follow-up-ends-for-some", template, day=day, count=is_sure_to_leave.sum()))
    if len(end_days):
        name += f"; follow-up ends at {listing(end_days.tolist())}"
    return _product(name, factors, cohort, warnings)


def _product(name: str, factors: list[Factor], cohort: Cohort, warnings: list[str]) -> CensoringFit:
    """Return the product of the analysed people's factors, with a row for everyone in the cohort."""
    rows = cohort.analysed
    log_survival = np.zeros(len(rows))
    slopes = np.zeros((len(rows), sum(factor.slopes.shape[1] for factor in factors)))
    influence = np.empty((cohort.cluster_count, 0))
    if factors:
        log_survival[rows] = sum(factor.log_survival for factor in factors)
        slopes[rows] = np.hstack([factor.slopes for factor in factors])
        influence = np.hstack([factor.influence for factor in factors])
    return CensoringFit(name, log_survival, slopes, influence, warnings)


def _departure_warning(departure: str, is_replaced: bool) -> Notice:
    if is_replaced:
        remedy = Text("A model on Kaplan-Meier's baseline took its place; `nps.estimate` relies less on either.")
    else:
        remedy = Text("The estimates are biased; use `censoring_model='auto'`.")
    template = "The exponential model of censoring departs from Kaplan-Meier: {departure}. {remedy}"
    return Notice("censoring-not-exponential", template, departure=departure, remedy=remedy)


def _end_days(people: FollowUp) -> Array:
    """The times at which far more are censored than a steady rate would give in one unit of the times' rounding."""
    days, leaving, at_risk = people.counts(people.censored)
    distinct = np.unique(np.append(people.time, 0))
    if len(distinct) == 1:
        return days
    expected = at_risk * np.median(np.diff(distinct)) * leaving.sum() / people.time.sum()
    # gammainc is the Poisson probability of so many or more.
    heaped = (gammainc(leaving, expected) < _END_DAY_P_VALUE) & (leaving >= 3)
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
    limit = np.maximum(-stdtrit(clusters - 1, _DEPARTURE_P_VALUE) * np.sqrt(variance), _TOLERATED_GAP * len(dropout))
    if not (departs := np.abs(surplus) > limit).any():
        return None
    days, leaving, at_risk = people.counts(dropout)
    plain = np.append(1, np.cumprod(1 - leaving / at_risk))[np.searchsorted(days, times)]
    fitted = np.exp(model.log_survival(parameters, times[:, None])).mean(axis=1)
    worst = np.argmax(departs * np.abs(fitted - plain))
    return f"it leaves {fitted[worst]:.1%} uncensored just before time {times[worst]:.4g}, against {plain[worst]:.1%}"

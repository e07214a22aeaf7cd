"""How many equally weighted people a risk is estimated from, which sets its interval where events are few."""

from dataclasses import replace

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.kaplan_meier import exit_order, kaplan_meier, step_values
from npsaci_r.estimators.fold_diagnostics import FoldChecks
from npsaci_r.inference.splits import SplitEstimates
from npsaci_r.study.study import Study


def with_effective_sizes(study: Study, splits: list[SplitEstimates], checks: list[FoldChecks]) -> list[SplitEstimates]:
    """Kish's number from the weights of treatment, lessened by those of censoring and of missing outcomes."""
    outcomes = study.outcomes.outcomes
    is_risk = np.concatenate([np.full(len(each.taus), study.is_risk(each)) for each in outcomes])
    if not study.options.small_sample or not is_risk.any():
        return splits
    of_events, of_survivors = _censoring_factors(study.cohort, study.outcomes.taus, study.options.censoring_floor)
    seen, found = study.cohort.observed.sum() / study.cohort.analysed.sum(), []
    for index, (target, each) in enumerate(zip(study.targets, splits, strict=True)):
        if target.policy.is_distribution:
            by_fold = np.array([[fold.weights[index].total, *fold.weights[index].by_person] for fold in checks])
            total, squares, products = (
                by_fold.reshape(len(each.estimate), -1, *by_fold.shape[1:]).sum(axis=1).swapaxes(0, 1)
            )
            squares = np.maximum(squares, 1e-100)
            risk = np.clip(np.median(each.estimate[:, :, :3], axis=0), 0, 1)
            people = (
                np.median(total**2 / squares, axis=0)[..., None] * seen / (of_events * (1 - risk) + of_survivors * risk)
            )
            overlap = np.median(products / np.sqrt(squares * squares[:, [target.policy.reference_index]]), axis=0)
            each = replace(
                each, people=np.where(is_risk, np.maximum(people, 1), np.nan), overlap=np.clip(overlap, 0, 1)
            )
        found.append(each)
    return found


def _censoring_factors(cohort: Cohort, taus: Array, floor: float) -> tuple[Array, Array]:
    """By how much censoring multiplies the variance of a risk near 0, and of one near 1, at each time.

    The first is the mean censoring weight of the events so far, and of one more at that time.
    """
    if cohort.response is not None:
        return np.ones(len(taus)), np.ones(len(taus))
    time, censored = cohort.time[cohort.observed], cohort.censored[cohort.observed]
    curve, events = kaplan_meier(time, exit_order(time, ~censored), censored), np.sort(cohort.time[cohort.event])
    weights, last = (
        1 / np.maximum(step_values(*curve, at, before=True), floor) for at in (events, np.minimum(taus, time.max()))
    )
    so_far = np.searchsorted(events, taus, side="right")
    totals, squares = (np.append(0, np.cumsum(weights**power))[so_far] for power in (1, 2))
    return (squares + last) / (totals + 1), last

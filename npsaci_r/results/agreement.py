"""The last net under a trial's estimates: they must agree with the unadjusted ones.

Randomisation makes both estimate the same effect, so their difference has a mean of 0. It also has a standard error,
since both have scores on the same clusters. When a covariate swallows the effect the gap is the effect itself, so this
has no more power than the trial has, and replaces no direct check of the data.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from npsaci_r.arrays import Array
from npsaci_r.data.design_variables import design_variables
from npsaci_r.data.features import own_covariates
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.estimators.unadjusted.groups import Groups
from npsaci_r.estimators.unadjusted.outcomes import censored_before
from npsaci_r.inference import estimands
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.weighted_averages import within_strata
from npsaci_r.messages import listing
from npsaci_r.results.tabulation import estimands_of
from npsaci_r.results.unadjusted import unadjusted_means
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study
from npsaci_r.text import Notice, Text, joined

_FALSE_ALARMS = 0.004  # two-sided, shared among all the effects of an analysis
# Fitting models adds noise that the scores hardly show. So a gap's standard error is given a further part, which is
# this share of the unadjusted estimate's. It also keeps a gap that is too small to matter from being reported.
_FITTING_NOISE = 0.25
# A covariate is blamed if it differs between the groups by so many standard errors: more, if loss could be the cause.
_IMBALANCE = 2.0
_IMBALANCE_BESIDE_LOSS = 3.0
_MOST_NAMED = 3
_EFFECTS = {
    "de": "direct effect",
    "oe": "overall effect",
    "se_1": "spillover effect on the treated",
    "se_0": "spillover effect on the untreated",
}


@dataclass(frozen=True)
class _Gap:
    """One effect's two estimates. `z` is their difference over its standard error, as a normal quantile."""

    target: Target
    estimand: str
    value: int
    column: int
    adjusted: float
    unadjusted: float
    z: float


def gap_warnings(study: Study, seed: int, by_target: list[Estimates]) -> list[str]:
    """Return one warning if some effect of a trial's arms is far from its unadjusted estimate.

    Args:
        study: What was asked.
        seed: That of the fit's bootstrap.
        by_target: Each target's means.
    """
    compared = 0
    widest = []
    for target, means in zip(study.targets, by_target, strict=True):
        if isinstance(target.policy, AsAssigned):
            for count, gap in _widest_gaps(study, target, means, seed):
                compared += count
                widest.append(gap)
    if not widest:
        return []
    gap = max(widest, key=lambda gap: round(gap.z, 6))
    if gap.z < -ndtri(_FALSE_ALARMS / 2 / compared):
        return []
    return [_warning(study, gap)]


def _widest_gaps(study: Study, target: Target, means: Estimates, seed: int) -> Iterator[tuple[int, _Gap]]:
    """Yield, for each effect, how many of its estimates could be compared, and the one that is furthest out."""
    plain_means = unadjusted_means(study, target, seed)
    if plain_means is None:
        return
    for name in estimands_of(target):
        if name not in _EFFECTS:
            continue
        adjusted = means.estimand(name)
        plain = plain_means.estimand(name)
        is_compared = (adjusted.se > 0) & (plain.se > 0)
        if not is_compared.any():
            continue
        plain_variance = plain.se**2 + plain.intervals.excess_variance(study.options.level).reshape(plain.shape)
        variance = _variance_of_gap(target, adjusted, plain) + _FITTING_NOISE**2 * plain_variance
        t = np.zeros(plain.shape)
        t[is_compared] = np.abs(adjusted.estimate - plain.estimate)[is_compared] / np.sqrt(variance[is_compared])
        z = plain.correction.as_normal(t.ravel()).reshape(t.shape)
        value, column = cell = np.unravel_index(z.argmax(), z.shape)
        gap = _Gap(target, name, int(value), int(column), adjusted.estimate[cell], plain.estimate[cell], z[cell])
        yield int(is_compared.sum()), gap


def _variance_of_gap(target: Target, adjusted: Estimates, plain: Estimates) -> Array:
    if adjusted.means.by_cluster is None:
        # The scores of a fine grid are gone, but both bootstraps gave each cluster the same multipliers.
        return np.mean((adjusted - plain).draws() ** 2, axis=0)
    of_plain = plain.influence()
    assignment = target.policy.assignment
    if assignment.stratum.any() and not assignment.is_matched:
        # Differences between strata are no error, and the adjusted scores have none.
        of_plain = within_strata(of_plain, assignment.stratum, assignment.arm)
    return ((adjusted.influence() - of_plain) ** 2).sum(axis=0)


def _warning(study: Study, gap: _Gap) -> Notice:
    target = gap.target
    where = Text()
    arms = target.policy.arm_names
    arms_compared = 1 if gap.estimand == "de" else 2
    if len(arms) > arms_compared:
        where += f" in arm {arms[gap.value]}"
    tau = study.outcomes.taus[gap.column]
    if np.isfinite(tau):
        where += Text(" at <tau = >{tau:g}", tau=tau)
    if len(study.outcomes.outcomes) > 1:
        names = [outcome.name for outcome in study.outcomes.outcomes for _ in outcome.taus]
        where += f" for {names[gap.column]}"
    if target.population.words:
        where += " " + target.population.words
    return Notice(
        "far-from-unadjusted",
        "The {effect}{where} is estimated as {adjusted:.3g}, but as {unadjusted:.3g} without adjustment. In a "
        "randomised trial the two should agree, and this gap is far beyond chance. {cause}[[ See "
        "`result.unadjusted()`.]]",
        effect=_EFFECTS[gap.estimand],
        where=where,
        adjusted=gap.adjusted,
        unadjusted=gap.unadjusted,
        cause=_cause(study, gap),
    )


def _cause(study: Study, gap: _Gap) -> Text:
    """Return the sentences that name the covariates, or else the step, that most likely moved the estimate."""
    cohort = study.cohort
    is_known = cohort.observed & ~censored_before(cohort.outcome, study.outcomes.taus[gap.column])
    counts = cohort.analysed & (gap.target.average.weight > 0)
    steps = []
    if (counts & ~cohort.observed).any():
        steps.append(Text("missing outcomes (`missing='adjust'`)"))
    if (counts & cohort.observed & ~is_known).any():
        steps.append(Text("censoring"))

    imbalanced = _imbalanced(study, gap, cohort.analysed, _IMBALANCE_BESIDE_LOSS if steps else _IMBALANCE)
    if imbalanced:
        return Text(
            "The likely cause is adjusting for {names}, in which the groups compared differ more than randomisation "
            "explains. Leave out of `covariates=` (--covariates) anything that was measured after assignment, or that "
            "stands for the <treatment> or the outcome.",
            names=listing(imbalanced, _MOST_NAMED),
        )
    if not steps:
        return Text(
            "No one covariate differs much between the groups, so the likely cause is the outcome model as a whole. "
            "Estimate again with fewer `covariates=` (--covariates)."
        )
    cause = Text("The likely cause is the adjustment for ") + joined(" and for ", steps)
    selected = _imbalanced(study, gap, is_known, _IMBALANCE) if is_known[counts].any() else []
    if selected:
        cause += f": among those whose outcome is known, the groups differ in {listing(selected, _MOST_NAMED)}"
    cause += ". The unadjusted estimate is then biased, and the adjusted one rests on its model of who was lost."
    if "uptake" in design_variables(cohort):
        cause += Text(
            " That model has {name!r}. If people had to stay in the study to take the <treatment>, it is the adjusted "
            "estimate that is biased: leave out `uptake=` (--uptake).",
            name=study.columns.uptake,
        )
    return cause


def _imbalanced(study: Study, gap: _Gap, included: Array, threshold: float) -> list[str]:
    """Return the quoted names of the covariates on which the arms seem to have had this effect, the clearest first."""
    cohort = study.cohort
    groups = Groups(study, gap.target, included)
    z_by_name = {}
    for name in dict.fromkeys(name for names in cohort.roles.values() for name in names):
        values = own_covariates(cohort, [name], cohort.analysed)
        means = groups.means_of(lambda people, _, values=values: values[people])  # type: ignore[misc]
        difference = estimands.estimand(means.estimate, gap.estimand, means.reference)[gap.value]
        influence = estimands.estimand(means.influence, gap.estimand, means.reference)[:, gap.value]
        # A covariate that copies the arm differs with no error at all, and a constant one only by rounding.
        se = np.sqrt((influence**2).sum(axis=0)) + 1e-9 * (1 + np.abs(values).max(axis=0))
        z_by_name[name] = np.nan_to_num(np.abs(difference) / se).max(initial=0)
    ranked = sorted(z_by_name, key=z_by_name.__getitem__, reverse=True)
    least = max(threshold, max(z_by_name.values(), default=0) / 2)
    return [repr(name) for name in ranked if z_by_name[name] >= least]

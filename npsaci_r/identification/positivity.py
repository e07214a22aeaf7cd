"""Positivity, as far as the treatments alone show it. `results.positivity` judges the fitted weights.

Each warning gives advice that leads to a run without it, or says that the data cannot answer.
"""

from collections.abc import Iterator

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.identification.check import Finding, Unsupported
from npsaci_r.identification.phrases import CANNOT_ANSWER, keep_to, loss_of_intervals, policy_values
from npsaci_r.policies.tables.count_tables import MEANS
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study
from npsaci_r.support.exposures import Support
from npsaci_r.support.ranges import scan_of
from npsaci_r.text import Notice, Text, joined, term


def fixed_numbers_treated(study: Study) -> Iterator[Finding]:
    """Warn where a policy is asked of data that look like those of a trial whose design was not given."""
    if not study.targets:
        return
    pattern = study.exposures[study.averages[0]].pattern
    if pattern is not None:
        yield Notice(
            "undeclared-design",
            "The positivity assumption fails: {finding}. If <treatment> was randomised, use `design={design}` and "
            "`policy=AsAssigned()` (--design). If not, {cannot} for other allocations than those seen.",
            finding=pattern.finding,
            design=pattern.design,
            cannot=CANNOT_ANSWER,
        )


def cautions_of_policies(study: Study) -> Iterator[Finding]:
    """Pass on the doubts that each policy has about these data."""
    for policy in study.policies:
        yield from policy.cautions(study.cohort.treatable)


def unseen_exposures(study: Study) -> Iterator[Finding]:
    """Withhold the means whose exposures the data lack, and warn of those that the user would not expect to lose."""
    for target, support in zip(study.targets, study.support, strict=True):
        reason = support.reason[..., None]
        never_seen = support.unseen == 1
        yield Unsupported(target, ~support.holds[..., None], reason)
        if study.is_small_trial:
            # It has no model from which to extrapolate.
            yield Unsupported(target, never_seen[..., None], reason, has_estimate=False)

        surprising = ~support.holds
        # What a trial's arms cannot show, such as the treated among controls, is no surprise to whoever ran it.
        if study.is_small_trial or (isinstance(target.policy, AsAssigned) and not study.options.extrapolate):
            surprising &= ~never_seen
        surprising = surprising[:, : target.mean_count]
        if surprising.any():
            yield _warning(study, target, support, surprising)


def _warning(study: Study, target: Target, support: Support, lacking: Array) -> Notice:
    """Return the warning for the means that `lacking` marks, as (values, the target's means)."""
    unseen = np.where(lacking, support.unseen[:, : target.mean_count], -1)
    worst_value, worst_mean = np.unravel_index(unseen.argmax(), lacking.shape)
    return Notice(
        "unsupported-means",
        "The positivity assumption fails for {target}: the data do not support {means}. For {mean} at {theta:g}, "
        "{reason}. {consequence}. {advice}",
        target=target.words,
        means=_means_at_values(target, lacking),
        mean=term(MEANS[worst_mean]),
        theta=target.policy.grid[worst_value],
        reason=support.reason[worst_value, worst_mean],
        consequence=loss_of_intervals(study, "these", Text("[[; see `result.support`]]")),
        advice=_advice(study, target, support),
    )


def _means_at_values(target: Target, lacking: Array) -> Text:
    """Return a phrase such as "mu, mu_1 at alpha = 0.9 and mu_0 at alpha = 0.8, 0.9"."""
    means_by_values: dict[str, list[Text]] = {}
    for name, at_values in zip(MEANS, lacking.T, strict=False):
        if at_values.any():
            means_by_values.setdefault(policy_values(target.policy, at_values), []).append(term(name))
    return joined(" and ", (joined(", ", means) + f" at {values}" for values, means in means_by_values.items()))


def _advice(study: Study, target: Target, support: Support) -> str:
    """Return the values that would do: among those asked for, or else in the policy's whole range."""
    supported = np.asarray(support.holds[:, : target.mean_count].all(axis=1))
    if supported.any():
        return keep_to(target.policy, supported)
    whole_range = scan_of(target.policy)
    if whole_range is not None:
        supported = np.asarray(study.exposures[target.average].support(whole_range).holds.all(axis=1))
        if supported.any():
            return keep_to(whole_range, supported)
    if support.holds.any():
        return f"For those rows {CANNOT_ANSWER}; the others stand."
    return f"For those rows {CANNOT_ANSWER}."

"""The unadjusted estimates, as a table that is saved with a result and pooled with it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.estimators.unadjusted.groups import Groups
from npsaci_r.inference import estimands
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.results import tables
from npsaci_r.results.contents import ResultTables
from npsaci_r.results.interval_rules import EffectiveSizes
from npsaci_r.results.tabulation import estimands_of
from npsaci_r.results.views.stored import stored_table
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study

# The data show no arm for a policy, so of its estimands only these have a plain counterpart.
_OF_OWN_TREATMENT = ("mu_1", "mu_0", "de")


def unadjusted(result: ResultTables) -> pd.DataFrame:
    """The plainest estimate of each mean and effect that has one, in the columns of the table.

    It is a mean or a Kaplan-Meier estimate, or the difference of two, from those whose outcome is observed. People
    count as they do in the table, and no covariate is used. A trial's arms have every estimand that they show. Any
    other policy has the treated, the untreated and their difference, which are the same at all its values.
    """
    stored = stored_table(result, "unadjusted")
    if stored.empty:
        return result.table.iloc[:0].copy()
    return tables.with_limits(stored[stored["est"].notna()], "difference", result.settings.bands, result.settings)


def unadjusted_means(study: Study, target: Target, seed: int) -> Estimates | None:
    """Return a target's unadjusted means, or None if no one in its population has an observed outcome.

    Args:
        study: What was asked.
        target: One of its targets.
        seed: That of the fit's bootstrap, so that each cluster has the same multipliers in both.
    """
    if not target.average.weight[study.cohort.observed].any():
        return None
    groups = Groups(study, target, study.cohort.observed)
    options = study.options
    means = groups.mean_outcomes(Multipliers(options.bootstrap, seed, study.is_small_trial or options.small_sample))
    rule = means.means.rule
    sizes = EffectiveSizes.wanted_in(study, target)
    if sizes is not None:
        rule = replace(rule, people=sizes.people(means, groups.effective_people()), is_rate=sizes.rates_among(means))
    if isinstance(target.policy, AsAssigned):
        assert means.means.design_degrees is not None
        # What keeps a trial's own estimates from being trusted does so here too.
        withheld = study.withheld[study.targets.index(target)]
        overlap = np.zeros(groups.shape)
        overlap[groups.reference] = 1
        rule = replace(
            rule,
            no_interval=rule.no_interval | withheld.interval,
            overlap=overlap,
            arm_degrees=means.means.design_degrees[:, : len(estimands.MEANS)],
        )
    return means.with_rule(rule)


def unadjusted_estimates(study: Study, result: ResultTables) -> pd.DataFrame:
    """Return the stored table behind `unadjusted`, in the columns of a result's stored estimates."""
    blocks = []
    for target in study.targets:
        names = [name for name in estimands_of(target) if name != "te"]
        if not isinstance(target.policy, AsAssigned):
            names = [name for name in names if name in _OF_OWN_TREATMENT]
        means = unadjusted_means(study, target, result.settings.bootstrap_seed) if names else None
        if means is not None:
            blocks += _blocks(study, target, means, names)
    return tables.stacked(blocks)


def _blocks(study: Study, target: Target, means: Estimates, names: list[str]) -> list[dict[str, Any]]:
    blocks = []
    values = target.policy.values
    repeats = len(values) // means.shape[0]  # the one "arm" of a policy stands at each of its values
    for outcome, columns in zip(study.outcomes.outcomes, study.outcomes.slices, strict=True):
        for name in names:
            block = target.labels | {"outcome": outcome.name, "estimand": name}
            block |= tables.grid_columns(values, outcome.taus) | {"scale": "difference"}
            numbers = means.estimand(name, columns=columns).grid().columns(study.options.level)
            blocks.append(block | {key: np.tile(column, repeats) for key, column in numbers.items()})
    return blocks


def pooled_unadjusted(results: Sequence[ResultTables]) -> pd.DataFrame:
    """Return the imputations' stored tables of unadjusted estimates, pooled by Rubin's rules."""
    stored = [stored_table(result, "unadjusted") for result in results]
    if stored[0].empty:
        return stored[0]
    return tables.pooled_estimates(stored, results[0].settings)

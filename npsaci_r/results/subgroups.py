"""The tables of how subgroups differ: pair by pair, and all at once."""

import itertools
from collections import defaultdict
from typing import Any, NamedTuple

import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.inference import estimands
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.intervals import Intervals
from npsaci_r.inference.subgroups import SubgroupComparison
from npsaci_r.results.tables import grid_columns, stacked
from npsaci_r.results.tabulation import estimands_of, shown_values
from npsaci_r.study.populations import Population, Target
from npsaci_r.study.study import Study

# These columns of the stored differences serve pooling, and users do not see them.
UNSHOWN_COLUMNS = ["degrees", "skew"]


class _Subgroup(NamedTuple):
    """One subgroup's means under one policy, and its position among all that policy's populations."""

    target: Target
    means: Estimates
    position: int


def subgroup_tables(study: Study, by_target: list[Estimates], covariances: dict[str, Array]) -> dict[str, pd.DataFrame]:
    """Return the tables "subgroup_differences" and "subgroup_test", or none if there is nothing to compare.

    Args:
        study: What was asked.
        by_target: Each target's means.
        covariances: Those of `Fit`, for the policies whose scores were streamed.
    """
    differences = []
    tests = []
    level = study.options.level
    for subgroups in _sets_to_compare(study, by_target):
        target = subgroups[0].target
        values = shown_values(target)
        whole = target.population.whole.labels
        positions = [subgroup.position for subgroup in subgroups]
        streamed = covariances.get(target.policy.name)
        for outcome, columns in zip(study.outcomes.outcomes, study.outcomes.slices, strict=True):
            for name in estimands_of(target):
                covariance = None
                if streamed is not None:
                    of_estimand = streamed[:, values, estimands.NAMES.index(name), columns]
                    covariance = of_estimand[..., positions, :][..., positions]
                estimates = [subgroup.means.estimand(name, values, columns) for subgroup in subgroups]
                comparison = SubgroupComparison(estimates, level, covariance)

                keys = {"policy": target.policy.name, "outcome": outcome.name, "estimand": name}
                keys |= grid_columns(target.policy.values, outcome.taus)
                for second, first in itertools.combinations(range(len(subgroups)), 2):
                    pair = subgroups[first].target.population.labels
                    pair["versus"] = subgroups[second].target.population.group
                    differences.append(pair | keys | difference_columns(comparison.difference(first, second), level))
                tests.append(whole | keys | comparison.test()._asdict())
    if not tests:
        return {}
    return {"subgroup_differences": stacked(differences), "subgroup_test": stacked(tests)}


def _sets_to_compare(study: Study, by_target: list[Estimates]) -> list[list[_Subgroup]]:
    """Return the subgroups of each population under each policy, wherever there are at least two."""
    sets = []
    for policy in study.policies:
        of_policy = [pair for pair in zip(study.targets, by_target, strict=True) if pair[0].policy is policy]
        by_whole: dict[Population, list[_Subgroup]] = defaultdict(list)
        for position, (target, means) in enumerate(of_policy):
            by_whole[target.population.whole].append(_Subgroup(target, means, position))
        sets += [subgroups for subgroups in by_whole.values() if len(subgroups) > 1]
    return sets


def difference_columns(difference: Intervals, level: float) -> dict[str, Any]:
    """Return the numbers that are stored of differences between subgroups, with limits at this level."""
    lower, upper = difference.at_level(level)
    shown = {"est": difference.estimate, "se": difference.se, "PCL": lower, "PCU": upper}
    return shown | {"p_value": difference.p_values()} | difference.columns()


def stored_differences(table: pd.DataFrame, level: float) -> Intervals:
    """Return the differences in a stored table, whose limits are at this level."""
    if "degrees" not in table:
        # Formats 2 and 3 kept the limits alone.
        table = table.assign(critical_pointwise=(table["PCU"] - table["est"]) / table["se"])
    return Intervals.from_table(table, level)

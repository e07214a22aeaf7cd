"""From each target's estimates to the tables behind a Result."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.inference import estimands
from npsaci_r.inference.bands import EstimateGrid, correlation_of_draws
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.interference import interference_test
from npsaci_r.inference.ratios import log_ratio
from npsaci_r.outcomes import Outcome
from npsaci_r.policies.base import Policy
from npsaci_r.results.tables import estimate_columns, grid_columns, stacked
from npsaci_r.study.findings import Withheld
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study

_TEST_COLUMNS = ["policy", "outcome", "estimand", "method", "tau", "statistic", "p_value"]
_TESTED_FOR_INTERFERENCE = ("mu_1", "mu_0", "se_1", "se_0")


def estimands_of(target: Target) -> tuple[str, ...]:
    """Return the estimands that have a meaning for a target."""
    return estimands.names_for(target.mean_count)


def shown_values(target: Target) -> slice:
    """Return the part of a policy's grid that tables show, which leaves out a reference that was not asked for."""
    return slice(len(target.policy.values))


@dataclass
class _Blocks:
    """The blocks of columns from which `stacked` makes each table."""

    estimates: list[dict[str, Any]] = field(default_factory=list)
    tests: list[dict[str, Any]] = field(default_factory=list)
    by_split: list[dict[str, Any]] = field(default_factory=list)


def tabulate(study: Study, by_target: list[Estimates]) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return the stored estimates on both scales, the tests of interference, and each split's means.

    Args:
        study: What was asked.
        by_target: Each target's means.
    """
    blocks = _Blocks()
    for target, means in zip(study.targets, by_target, strict=True):
        for outcome, columns in zip(study.outcomes.outcomes, study.outcomes.slices, strict=True):
            _add_outcome(blocks, target, outcome, means, columns, study.options.level)
    tests = stacked(blocks.tests) if blocks.tests else pd.DataFrame(columns=_TEST_COLUMNS)
    return stacked(blocks.estimates), tests, stacked(blocks.by_split)


def _add_outcome(
    blocks: _Blocks, target: Target, outcome: Outcome, means: Estimates, columns: slice, level: float
) -> None:
    """Add the rows of every estimand, for one target and one outcome."""
    values = shown_values(target)
    for name in estimands_of(target):
        labels = target.labels | {"outcome": outcome.name, "estimand": name}
        keys = labels | grid_columns(target.policy.values, outcome.taus)
        estimates = means.estimand(name, values, columns)
        grid = estimates.grid()
        block = keys | estimate_columns(grid, level)
        if name == "se_0":
            # Cases averted are a weighted sum of the two spillover effects.
            on_treated = means.estimand("se_1", values, columns)
            block["spillover_correlation"] = correlation_of_draws(on_treated.draws(), grid.draws).ravel()
        blocks.estimates.append(block)
        if _is_tested(target, name):
            blocks.tests.append(labels | _test_columns(name, grid, outcome.taus))
        del grid  # a fine grid's draws are large

        if name in estimands.EFFECTS:
            top, bottom = means.sides(name, values, columns)
            blocks.estimates.append(keys | estimate_columns(log_ratio(top, bottom, estimates), level))
        else:
            for split, of_split in enumerate(estimates.by_split, start=1):
                blocks.by_split.append(keys | {"split": split, "est": of_split.ravel()})


def _is_tested(target: Target, name: str) -> bool:
    """Return whether an estimand would show interference, or that named arms differ, and has two values."""
    if target.policy.names_arms:
        return name == "oe"
    if name not in _TESTED_FOR_INTERFERENCE and not target.population.is_ineligible:
        return False
    compared = target.policy.grid if name in estimands.EFFECTS else target.policy.values
    return len(compared) > 1


def _test_columns(name: str, grid: EstimateGrid, taus: Array) -> dict[str, Any]:
    """Return a row for each time, and if there are several, a row without a time for all at once."""
    method = "contrast" if name in estimands.EFFECTS else "band"
    statistics, p_values = interference_test(method, grid)
    times = np.append(taus, np.nan) if len(taus) > 1 else taus
    return {"method": method, "tau": times, "statistic": statistics[: len(times)], "p_value": p_values[: len(times)]}


def support_table(study: Study) -> pd.DataFrame:
    """Return whether the data support each estimand at any time, for each value of the grid, the reference included."""
    blocks = []
    for target, support, withheld in zip(study.targets, study.support, study.withheld, strict=True):
        reasons = _explained(target.policy, withheld)
        reference = target.policy.reference_index
        for name in estimands_of(target):
            # An effect needs both its means.
            first_reason, second_reason = estimands.sides(reasons, name, reference)
            reason = np.where(first_reason == "", second_reason, first_reason)
            unseen = np.maximum(*estimands.sides(support.unseen, name, reference))
            keys = target.labels | {"estimand": name, "theta": target.policy.grid}
            blocks.append(keys | {"supported": reason == "", "unseen_share": unseen, "reason": reason})
    return stacked(blocks)


def _explained(policy: Policy, withheld: Withheld) -> Array:
    """Return the name and reason of each mean that is supported at no time, and "" for the others, as (values, 3)."""
    is_never_supported = ~withheld.is_supported.any(axis=2)
    explained = np.full(is_never_supported.shape, "", dtype=object)
    for value, mean in np.argwhere(is_never_supported):
        where = f"{estimands.MEANS[mean]} at {policy.symbol} = {policy.value_names[value]}"
        explained[value, mean] = f"{where}: {withheld.reason[value, mean, 0]}"
    return explained


def unsupported_times(study: Study) -> dict[str, pd.DataFrame]:
    """Return the table of that name, if there is one: the keys of the rows that only their time leaves unsupported."""
    outcome_names = np.array([outcome.name for outcome in study.outcomes.outcomes for _ in outcome.taus], dtype=object)
    blocks = []
    for target, withheld in zip(study.targets, study.withheld, strict=True):
        is_late = ~withheld.is_supported & withheld.is_supported.any(axis=2, keepdims=True)
        for name in estimands_of(target):
            first, second = estimands.operands(is_late, name, target.policy.reference_index)
            value, column = np.nonzero(first if second is None else first | second)
            if not len(value):
                continue
            keys = {"outcome": outcome_names[column], "estimand": name}
            blocks.append(
                target.labels | keys | {"theta": target.policy.grid[value], "tau": study.outcomes.taus[column]}
            )
    return {"unsupported_times": stacked(blocks)} if blocks else {}

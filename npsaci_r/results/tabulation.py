"""From each target's estimates to the tables behind a Result."""

from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.inference import estimands
from npsaci_r.inference.interference import interference_test
from npsaci_r.inference.intervals import EstimateGrid, PolicyInference
from npsaci_r.inference.splits import SplitEstimates
from npsaci_r.policies.base import Policy
from npsaci_r.results.tables import grid_columns, stacked, surface_columns
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study
from npsaci_r.support.exposures import Support

_TEST_COLUMNS = ["policy", "outcome", "estimand", "method", "tau", "statistic", "p_value"]


def estimands_of(target: Target) -> tuple[str, ...]:
    return estimands.NAMES if target.mean_count == 3 else ("mu", "oe")


def inferences(study: Study, splits: list[SplitEstimates]) -> list[PolicyInference]:
    """One a target."""
    return [
        PolicyInference(
            fitted,
            target.policy.reference_index,
            len(target.policy.values),
            study.options.small_sample,
            study.informative_clusters(target),
            (study.is_estimable(support) if study.options.extrapolate else support.holds),
        )
        for target, support, fitted in zip(study.targets, study.support, splits, strict=True)
    ]


def tabulate(
    study: Study, by_target: list[PolicyInference], splits: list[SplitEstimates]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Every estimate on both scales with all its multipliers; the interference tests; each split's means."""
    estimates, tests, by_split, level = [], [], [], study.options.level
    for target, support, inference, fitted in zip(study.targets, study.support, by_target, splits, strict=True):
        policy = target.policy
        for outcome, columns in zip(study.outcomes.outcomes, study.outcomes.slices, strict=True):
            for name in estimands_of(target):
                labels = target.labels | {"outcome": outcome.name, "estimand": name}
                cells = labels | grid_columns(policy.values, outcome.taus)
                surfaces = {"difference": (surface := inference.difference(name, columns))}
                surfaces |= {"log ratio": inference.log_ratio(name, columns)} if name in estimands.EFFECTS else {}
                estimable = np.logical_and(*estimands.sides(study.is_estimable(support), name, policy.reference_index))
                for scale, each in surfaces.items():
                    each.estimate[~estimable[: len(policy.values)]] = np.nan
                    estimates.append(cells | surface_columns(each, scale, level))
                if name == "se_0":
                    estimates[-2]["spillover_correlation"] = inference.spillover_correlation(columns).ravel()
                if name not in estimands.EFFECTS:
                    means = fitted.estimate[:, : len(policy.values), estimands.NAMES.index(name), columns]
                    by_split += [cells | {"split": split + 1, "est": each.ravel()} for split, each in enumerate(means)]
                is_tested = name[-2:] in ("_0", "_1") or target.average.labels.get("among") == "ineligible"
                if is_tested and len(policy.values if name.startswith("mu") else policy.grid) > 1:
                    tests.append(labels | _test_columns(name, surface, outcome.taus))
    return stacked(estimates), stacked(tests) if tests else pd.DataFrame(columns=_TEST_COLUMNS), stacked(by_split)


def _test_columns(name: str, surface: EstimateGrid, taus: Array) -> dict[str, Any]:
    method = "band" if name.startswith("mu") else "contrast"
    statistics, p_values = interference_test(method, surface)
    rows = slice(None) if len(taus) > 1 else slice(1)
    times = np.append(taus, np.nan)
    return {"method": method, "tau": times[rows], "statistic": statistics[rows], "p_value": p_values[rows]}


def support_table(study: Study) -> pd.DataFrame:
    """A row for each estimand and value of the grid, the reference included."""
    blocks = [
        target.labels | {"estimand": name, "theta": target.policy.grid} | _support_columns(target.policy, support, name)
        for target, support in zip(study.targets, study.support, strict=True)
        for name in estimands_of(target)
    ]
    return stacked(blocks)


def _support_columns(policy: Policy, support: Support, name: str) -> dict[str, Array]:
    """An effect needs both its means."""
    means = estimands.NAMES[:3]
    explained = [
        [why and f"{mean} at {policy.symbol} = {theta:g}: {why}" for mean, why in zip(means, row, strict=True)]
        for theta, row in zip(policy.grid, support.reason, strict=True)
    ]
    reasons, other_reasons = estimands.sides(np.array(explained, dtype=object), name, policy.reference_index)
    reason = np.where(reasons == "", other_reasons, reasons)
    unseen = np.maximum(*estimands.sides(support.unseen, name, policy.reference_index))
    return {"supported": reason == "", "unseen_share": unseen, "reason": reason}

"""The tables behind a Result, and the views of them that users see."""

from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.estimation.arguments import InferenceOptions
from npsaci_r.inference import estimands
from npsaci_r.inference.interference import contrast_test, horizontal_line_test
from npsaci_r.inference.limits import BAND_AXES, PolicyInference, Surface
from npsaci_r.inference.splits import SplitEstimates
from npsaci_r.messages import notify, require_choice
from npsaci_r.outcomes import OutcomeColumns
from npsaci_r.policies.base import Policy

KEYS = ["policy", "outcome", "estimand", "theta", "tau"]
LIMITS = ["PCL", "PCU", "UCL", "UCU"]
SCALES = ("difference", "ratio", "effectiveness")
_TEST_COLUMNS = ["policy", "outcome", "estimand", "method", "tau", "statistic", "p_value"]


def tabulate(
    cohort: Cohort,
    policies: list[Policy],
    outcomes: OutcomeColumns,
    splits: list[SplitEstimates],
    options: InferenceOptions,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Every estimate on both scales with all its multipliers; the interference tests; each split's means."""
    estimates, tests, by_split = [], [], []
    for policy, fitted in zip(policies, splits, strict=True):
        informative = policy.informative_clusters(cohort)
        inference = PolicyInference(
            fitted, policy.reference_index, len(policy.values), options.small_sample, informative
        )
        for outcome, columns in zip(outcomes.outcomes, outcomes.slices, strict=True):
            for name in estimands.NAMES if policy.is_distribution else ("mu", "oe"):
                labels = {"policy": policy.name, "outcome": outcome.name, "estimand": name}
                cells = labels | grid_columns(policy.values, outcome.taus)
                surface = inference.difference(name, columns)
                estimates.append(cells | surface_columns(surface, "difference", options.level))
                if name in estimands.EFFECTS:
                    ratio = inference.log_ratio(name, columns)
                    estimates.append(cells | surface_columns(ratio, "log ratio", options.level))
                else:
                    means = fitted.estimate[:, : len(policy.values), estimands.NAMES.index(name), columns]
                    by_split += [cells | {"split": split + 1, "est": each.ravel()} for split, each in enumerate(means)]
                if name[-2:] in ("_0", "_1") and len(policy.values if name.startswith("mu") else policy.grid) > 1:
                    tests.append(labels | _test_columns(name, surface, outcome.taus))
    return stacked(estimates), stacked(tests) if tests else pd.DataFrame(columns=_TEST_COLUMNS), stacked(by_split)


def grid_columns(values: Array, taus: Array) -> dict[str, Any]:
    return {"theta": np.repeat(values, len(taus)), "tau": np.tile(taus, len(values))}


def surface_columns(surface: Surface, scale: str, level: float) -> dict[str, Any]:
    columns = {"est": surface.estimate, "se": surface.se}
    columns |= {f"critical_{name}": values for name, values in surface.multipliers(level).items()}
    return {"scale": scale} | {name: values.ravel() for name, values in columns.items()}


def _test_columns(name: str, surface: Surface, taus: Array) -> dict[str, Any]:
    method, test = ("band", horizontal_line_test) if name.startswith("mu") else ("contrast", contrast_test)
    statistics, p_values = test(surface)
    rows = slice(None) if len(taus) > 1 else slice(1)
    times = np.append(taus, np.nan)
    return {"method": method, "tau": times[rows], "statistic": statistics[rows], "p_value": p_values[rows]}


def stacked(blocks: list[dict[str, Any]]) -> pd.DataFrame:
    """One frame from blocks of columns, where a scalar fills its block."""
    lengths = [max(np.size(column) for column in block.values()) for block in blocks]
    columns = {}
    for name, example in blocks[0].items():
        parts = [block[name] for block in blocks]
        kind = object if isinstance(example, str) else None
        columns[name] = np.concatenate(parts) if np.ndim(example) else np.repeat(np.array(parts, dtype=kind), lengths)
    return pd.DataFrame(columns)


def with_limits(estimates: pd.DataFrame, scale: str, bands: str) -> pd.DataFrame:
    """The public columns. For ratios and effectiveness, `se` is that of the log ratio."""
    require_choice("scale", scale, SCALES)
    require_choice("bands", bands, BAND_AXES)
    rows = estimates[estimates["scale"] == ("difference" if scale == "difference" else "log ratio")]
    table = rows[[*KEYS, "est", "se"]].copy()
    for prefix, critical in (("P", rows["critical_pointwise"]), ("U", rows[f"critical_{bands}"])):
        table[f"{prefix}CL"], table[f"{prefix}CU"] = (
            rows["est"] - critical * rows["se"],
            rows["est"] + critical * rows["se"],
        )
    if scale != "difference":
        if undefined := int(table["est"].isna().sum()):
            notify(f"{undefined:,} ratios are missing, because a mean in them is estimated as 0 or less.")
        with np.errstate(over="ignore"):
            table[["est", *LIMITS]] = np.exp(table[["est", *LIMITS]])
    if scale == "effectiveness":
        table[["est", *LIMITS]] = 1 - table[["est", "PCU", "PCL", "UCU", "UCL"]].to_numpy()
    return table.reset_index(drop=True)


def made_monotone(table: pd.DataFrame, settings: dict[str, Any]) -> pd.DataFrame:
    """Risks and their limits rearranged to increase with time, and clipped to [0, 1].

    Sorting each curve never moves it further from an increasing truth, and a band that held the truth still does.
    """
    table = table.copy()
    risk_outcomes = [name for name, outcome in settings["outcomes"].items() if outcome["is_risk"]]
    risks = table["outcome"].isin(risk_outcomes) & ~table["estimand"].isin(estimands.EFFECTS)
    columns = ["est", *LIMITS]
    values = table[columns].to_numpy(copy=True)
    for rows in table[risks].groupby(KEYS[:-1]).groups.values():
        values[rows] = np.clip(np.sort(values[rows], axis=0), 0, 1)
    table[columns] = values
    return table

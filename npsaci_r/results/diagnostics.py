"""The numbers by which a statistician can judge a result."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.data.cohort import Cohort
from npsaci_r.estimators.fold_diagnostics import (
    PROPENSITY_BINS,
    SHARE_BINS,
    WEIGHT_QUANTILES,
    FoldChecks,
    WeightSummary,
    share_bin,
)
from npsaci_r.outcomes import OutcomeColumns
from npsaci_r.results.tables import KEYS, group_key, stacked
from npsaci_r.study.populations import Target
from npsaci_r.study.study import Study

_MEASURES = {"treatment": "log loss", "response": "mean squared error", "missing": "mean squared error"}
_SHOWN = ("weights", "follow_up", "learners", "stacks", "spread")


def _no_stacks() -> pd.DataFrame:
    return pd.DataFrame(columns=["model", "member", "weight"])


@dataclass(repr=False)
class Diagnostics:
    """Tables of diagnostics, and the warnings drawn from them."""

    weights: pd.DataFrame  # for each policy value
    follow_up: pd.DataFrame  # for each time; empty for a response
    learners: pd.DataFrame  # held-out fit of each model
    splits: pd.DataFrame  # the means from each split
    weight_quantiles: pd.DataFrame
    coverage: pd.DataFrame  # clusters by treated share
    propensity: pd.DataFrame  # people by fitted propensity score and treatment
    warnings: list[str] = field(default_factory=list)
    stacks: pd.DataFrame = field(default_factory=_no_stacks)  # each member's weight, averaged over the folds

    @property
    def spread(self) -> pd.DataFrame:
        """How each mean varies across splits; empty with one split."""
        repeated = self.splits if self.splits["split"].max() > 1 else self.splits.iloc[:0]
        return (
            repeated.groupby([*group_key(repeated), *KEYS], sort=False, dropna=False)["est"]
            .agg(sd="std", min="min", max="max")
            .reset_index()
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables meant for reading, by title."""
        return {name.replace("_", "-").capitalize(): table for name in _SHOWN if len(table := getattr(self, name))}

    def stored_tables(self) -> dict[str, Any]:
        """Return every table that is a field, by its name."""
        return {name: table for name, table in vars(self).items() if isinstance(table, pd.DataFrame)}

    def __repr__(self) -> str:
        parts = [
            f"{title}:\n{table.to_string(index=False, max_rows=24, float_format='{:.4g}'.format)}"
            for title, table in self.tables().items()
        ]
        return "\n\n".join([*parts, *(f"Warning: {message}" for message in self.warnings)])


def diagnose(study: Study, checks: list[FoldChecks], by_split: pd.DataFrame, splits: int) -> Diagnostics:
    cohort = study.cohort
    observed = np.bincount(share_bin(cohort.treated_counts, cohort.treatable.sizes), minlength=SHARE_BINS)
    weights, quantiles = [], []
    for index, (target, support) in enumerate(zip(study.targets, study.support, strict=True)):
        folds = [each.weights[index] for each in checks]
        labels = target.labels | {"theta": target.policy.grid}
        weights.append(labels | _weight_columns(cohort, target, folds, splits) | {"unseen_share": support.unseen[:, 0]})
        typical = np.median([fold.quantiles for fold in folds], axis=0)
        typical[-1] = np.max([fold.quantiles[-1] for fold in folds], axis=0)
        quantiles.append(labels | {f"q{100 * at:g}": row for at, row in zip(WEIGHT_QUANTILES, typical, strict=True)})
    tenths, edges = np.arange(11) / 10, np.arange(PROPENSITY_BINS + 1) / PROPENSITY_BINS
    untreated, treated = np.sum([each.propensity_histogram for each in checks], axis=0) / splits
    return Diagnostics(
        stacked(weights),
        _follow_up(cohort, study.outcomes, checks, splits).iloc[: None if cohort.response is None else 0],
        _learner_fit(checks),
        by_split,
        stacked(quantiles),
        pd.DataFrame({"above": np.append(0, tenths), "up_to": np.append(tenths, 1), "clusters": observed}),
        pd.DataFrame({"above": edges[:-1], "up_to": edges[1:], "untreated": untreated, "treated": treated}),
        stacks=_stacks(checks),
    )


def _weight_columns(cohort: Cohort, target: Target, folds: list[WeightSummary], splits: int) -> dict[str, np.ndarray]:
    def by_split(name: str) -> np.ndarray:
        values = np.array([getattr(fold, name) for fold in folds])
        return values.reshape(splits, -1, *values.shape[1:])

    policy, coverage = target.policy, by_split("coverage").sum(axis=1).mean(axis=0) / cohort.cluster_count
    total = by_split("total").sum(axis=1)
    effective = np.median(total**2 / np.maximum(by_split("squares").sum(axis=1), 1e-300), axis=0)
    effective[:, 1:] = effective[:, 1:] if target.mean_count == 3 else np.nan
    largest = np.median(by_split("largest").max(axis=1) / np.maximum(total, 1e-300), axis=0)
    return {
        "effective_clusters": effective[:, 0],
        "effective_treated": effective[:, 1],
        "effective_untreated": effective[:, 2],
        "largest_share": largest[:, 0],
        "largest_weight": (np.exp(np.minimum(by_split("log_mean"), 600)) * by_split("largest")).max(axis=(0, 1, 3)),
        "mean_weight": np.median(np.exp(np.minimum(by_split("log_mean")[..., 0], 700)).mean(axis=1), axis=0),
        "policy_coverage": coverage if policy.is_distribution else np.nan * coverage,
        "observed_coverage": np.full(
            len(policy.grid), (target.average.totals * cohort.treated_counts / cohort.treatable.sizes).mean()
        ),
    }


def _follow_up(cohort: Cohort, outcomes: OutcomeColumns, checks: list[FoldChecks], splits: int) -> pd.DataFrame:
    times, event_times = np.sort(cohort.time[cohort.observed]), np.sort(cohort.time[cohort.event])
    floored = np.reshape([each.floored for each in checks], (splits, -1, len(outcomes))).sum(axis=1)
    return pd.DataFrame(
        {
            "outcome": [each.name for each in outcomes.outcomes for _ in each.taus],
            "tau": outcomes.taus,
            "at_risk": len(times) - np.searchsorted(times, outcomes.taus),
            "events": np.searchsorted(event_times, outcomes.taus, side="right"),
            "min_censoring_survival": np.min([each.smallest_censoring for each in checks], axis=0),
            "truncated": floored.max(axis=0),
        }
    )


def _learner_fit(checks: list[FoldChecks]) -> pd.DataFrame:
    rows = []
    for model in checks[0].losses:
        loss, baseline, people = np.sum([each.losses[model] for each in checks], axis=0)
        sd = np.median([each.intercept_sd for each in checks]) if model == "treatment" else np.nan
        rows.append((model, _MEASURES.get(model, "Brier score"), loss / people, baseline / people, sd))
    return pd.DataFrame(rows, columns=["model", "measure", "held_out", "without_covariates", "intercept_sd"])


def _stacks(checks: list[FoldChecks]) -> pd.DataFrame:
    rows = [
        (model, member, float(weight))
        for fold in checks
        for model, weights in fold.member_weights.items()
        for member, weight in weights.items()
    ]
    if not rows:
        return _no_stacks()
    table = pd.DataFrame(rows, columns=_no_stacks().columns).groupby(["model", "member"], sort=False).sum()
    return (table / table.groupby("model").transform("sum")).reset_index()

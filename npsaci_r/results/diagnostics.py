"""The numbers by which a statistician can judge a result."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.estimators.fold_diagnostics import (
    PROPENSITY_BINS,
    SHARE_BINS,
    WEIGHT_QUANTILES,
    FoldChecks,
    WeightSummary,
    share_bin,
)
from npsaci_r.identification.cases import events_so_far
from npsaci_r.identification.follow_up import numbers_at_risk
from npsaci_r.results.tables import KEYS, stacked
from npsaci_r.study.populations import Target, population_key
from npsaci_r.study.study import Study
from npsaci_r.text import shown

_MODELS_OF_MEANS = ("response", "missing", "count", "time at risk")  # a count's names may go on with a time
_SHOWN = ("weights", "follow_up", "learners", "stacks", "spread")


def _no_stacks() -> pd.DataFrame:
    return pd.DataFrame(columns=["model", "member", "weight"])


@dataclass(repr=False)
class Diagnostics:
    """Tables of diagnostics, and the warnings drawn from them.

    Args:
        weights: For each policy value, the effective clusters, the largest and mean weights, and the coverage.
        follow_up: For each time, the numbers at risk and of events, and the censoring. It is empty for a response.
        learners: The loss of each model on held-out people, beside that of a model without covariates.
        splits: The means from each split.
        weight_quantiles: For each policy value, quantiles of the clusters' weights.
        coverage: The number of clusters in each bin of the treated share.
        propensity: The number of people in each bin of the fitted propensity score, by treatment.
        warnings: Every reason to doubt some of the estimates.
        stacks: Each member's weight in each stack, averaged over the folds.
    """

    weights: pd.DataFrame
    follow_up: pd.DataFrame
    learners: pd.DataFrame
    splits: pd.DataFrame
    weight_quantiles: pd.DataFrame
    coverage: pd.DataFrame
    propensity: pd.DataFrame
    warnings: list[str] = field(default_factory=list)
    stacks: pd.DataFrame = field(default_factory=_no_stacks)

    @property
    def spread(self) -> pd.DataFrame:
        """How each mean varies across splits; empty with one split."""
        repeated = self.splits if self.splits["split"].max() > 1 else self.splits.iloc[:0]
        by_mean = repeated.groupby([*population_key(repeated), *KEYS], sort=False, dropna=False)
        return by_mean["est"].agg(sd="std", min="min", max="max").reset_index()

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables meant for reading, by title."""
        tables = {name.replace("_", "-").capitalize(): getattr(self, name) for name in _SHOWN}
        return {title: table for title, table in tables.items() if len(table)}

    def stored_tables(self) -> dict[str, Any]:
        """Return every table that is a field, by its name."""
        return {name: table for name, table in vars(self).items() if isinstance(table, pd.DataFrame)}

    def __repr__(self) -> str:
        parts = [
            f"{title}:\n{table.to_string(index=False, max_rows=24, float_format='{:.4g}'.format)}"
            for title, table in self.tables().items()
        ]
        return "\n\n".join([*parts, *(f"Warning: {shown(message)}" for message in self.warnings)])


def diagnose(study: Study, checks: list[FoldChecks], by_split: pd.DataFrame, splits: int) -> Diagnostics:
    """Return the tables of diagnostics, as yet without warnings.

    Args:
        study: What was asked.
        checks: What each fold of each split recorded, in order.
        by_split: The means from each split.
        splits: The number of splits.
    """
    weights = []
    quantiles = []
    for index, (target, support) in enumerate(zip(study.targets, study.support, strict=True)):
        folds = [fold.weights[index] for fold in checks]
        labels = target.labels | {"theta": target.policy.grid}
        columns = _weight_columns(target, folds, splits) | _coverage_columns(study.cohort, target, folds, splits)
        weights.append(labels | columns | {"unseen_share": support.unseen[:, 0]})
        quantiles.append(labels | _quantile_columns(folds))
    return Diagnostics(
        weights=stacked(weights),
        follow_up=_follow_up(study, checks, splits),
        learners=_learner_fit(checks),
        splits=by_split,
        weight_quantiles=stacked(quantiles),
        coverage=_coverage(study.cohort),
        propensity=_propensity(checks, splits),
        stacks=_stacks(checks),
    )


def _by_split(of_folds: list[Array], splits: int) -> Array:
    """Return one array for each fold of each split as (splits, folds, ...)."""
    return np.reshape(of_folds, (splits, -1, *of_folds[0].shape))


def _weight_columns(target: Target, folds: list[WeightSummary], splits: int) -> dict[str, Array]:
    """Return how the clusters' weights behave, as (values,). All but the largest are medians over the splits.

    The effective number of clusters is Kish's: (sum of the weights)^2 / (sum of their squares).
    """
    total = _by_split([fold.total for fold in folds], splits).sum(axis=1)
    squares = _by_split([fold.squares for fold in folds], splits).sum(axis=1)
    largest = _by_split([fold.largest for fold in folds], splits)
    log_mean = _by_split([fold.log_mean for fold in folds], splits)

    effective = np.median(total**2 / np.maximum(squares, 1e-300), axis=0)
    effective[:, target.mean_count :] = np.nan
    largest_share = np.median(largest.max(axis=1) / np.maximum(total, 1e-300), axis=0)
    # The logs are capped so that neither their exponentials nor these products overflow.
    largest_unscaled = np.exp(np.minimum(log_mean, 600)) * largest
    mean_unscaled = np.exp(np.minimum(log_mean[..., 0], 700)).mean(axis=1)
    return {
        "effective_clusters": effective[:, 0],
        "effective_treated": effective[:, 1],
        "effective_untreated": effective[:, 2],
        "largest_share": largest_share[:, 0],
        "largest_weight": largest_unscaled.max(axis=(0, 1, 3)),
        "mean_weight": np.median(mean_unscaled, axis=0),
    }


def _coverage_columns(cohort: Cohort, target: Target, folds: list[WeightSummary], splits: int) -> dict[str, Array]:
    """Return the mean treated share of a cluster under the policy and as observed, as (values,)."""
    under_policy = _by_split([fold.coverage for fold in folds], splits).sum(axis=1).mean(axis=0) / cohort.cluster_count
    if not target.policy.is_distribution:
        under_policy[:] = np.nan
    observed = (target.average.totals * cohort.treated_counts / cohort.exposure.eligible_sizes).mean()
    return {"policy_coverage": under_policy, "observed_coverage": np.full(len(under_policy), observed)}


def _quantile_columns(folds: list[WeightSummary]) -> dict[str, Array]:
    """Return the median over the folds of each quantile of the weights, and the largest weight of any fold."""
    quantiles = np.median([fold.quantiles for fold in folds], axis=0)
    quantiles[-1] = np.max([fold.quantiles[-1] for fold in folds], axis=0)
    return {f"q{100 * level:g}": values for level, values in zip(WEIGHT_QUANTILES, quantiles, strict=True)}


def _coverage(cohort: Cohort) -> pd.DataFrame:
    bin_of_cluster = share_bin(cohort.treated_counts, cohort.exposure.eligible_sizes)
    clusters = np.bincount(bin_of_cluster, minlength=SHARE_BINS)
    tenths = np.arange(11) / 10
    return pd.DataFrame({"above": np.append(0, tenths), "up_to": np.append(tenths, 1), "clusters": clusters})


def _propensity(checks: list[FoldChecks], splits: int) -> pd.DataFrame:
    untreated, treated = np.sum([fold.propensity_histogram for fold in checks], axis=0) / splits
    edges = np.arange(PROPENSITY_BINS + 1) / PROPENSITY_BINS
    return pd.DataFrame({"above": edges[:-1], "up_to": edges[1:], "untreated": untreated, "treated": treated})


def _follow_up(study: Study, checks: list[FoldChecks], splits: int) -> pd.DataFrame:
    cohort = study.cohort
    taus = study.outcomes.taus
    truncated = _by_split([fold.floored for fold in checks], splits).sum(axis=1)
    table = pd.DataFrame(
        {
            "outcome": [outcome.name for outcome in study.outcomes.outcomes for _ in outcome.taus],
            "tau": taus,
            "at_risk": numbers_at_risk(cohort.time[cohort.observed], taus),
            "events": events_so_far(cohort, taus),
            "min_censoring_survival": np.min([fold.smallest_censoring for fold in checks], axis=0),
            "truncated": truncated.max(axis=0),
        }
    )
    return table if cohort.outcome.has_times else table.iloc[:0]


def _measure(model: str) -> str:
    if model == "treatment":
        return "log loss"
    return "mean squared error" if model.startswith(_MODELS_OF_MEANS) else "Brier score"


def _learner_fit(checks: list[FoldChecks]) -> pd.DataFrame:
    rows = []
    for model in checks[0].losses:
        loss, baseline, people = np.sum([fold.losses[model] for fold in checks], axis=0)
        intercept_sd = np.median([fold.intercept_sd for fold in checks]) if model == "treatment" else np.nan
        rows.append((model, _measure(model), loss / people, baseline / people, intercept_sd))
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
    totals = pd.DataFrame(rows, columns=_no_stacks().columns).groupby(["model", "member"], sort=False).sum()
    return (totals / totals.groupby("model").transform("sum")).reset_index()

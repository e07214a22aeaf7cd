"""The clusters' scores that a result keeps, from which its `Estimates` can be made again."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.inference.estimands import MEANS, MU
from npsaci_r.inference.estimates import Estimates
from npsaci_r.inference.means import IntervalRule, Means, ScoresByCluster
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.results.settings import Settings
from npsaci_r.results.tables import stacked
from npsaci_r.study.populations import Population, Target, population_key
from npsaci_r.study.study import Study

_KEPT_OF_RULE = ("people", "no_interval", "no_estimate", "arm_degrees", "is_rate")


class ColumnBlock(NamedTuple):
    """The columns of the kept scores that hold one outcome in one population."""

    population: Population
    outcome: str
    taus: Array
    columns: slice

    @property
    def labels(self) -> dict[str, Any]:
        """The columns that name it in a table."""
        return self.population.labels | {"outcome": self.outcome}


def column_blocks(settings: Settings) -> Iterator[ColumnBlock]:
    """Yield the blocks of columns of a result's kept scores, in order."""
    # Format 2 names the subgroups alone, and format 1 has one population.
    populations = [Population.of(labels) for labels in settings.averages or []]
    populations = populations or [Population(group=label) for label in settings.groups or [None]]
    start = 0
    for population in populations:
        for name, outcome in settings.outcomes.items():
            taus = np.array(outcome["taus"], dtype=float)
            yield ColumnBlock(population, name, taus, slice(start, start + len(taus)))
            start += len(taus)


def column_labels(settings: Settings) -> pd.DataFrame:
    """Return the population, outcome and time of each column of a result's kept scores."""
    return stacked([block.labels | {"tau": block.taus} for block in column_blocks(settings)])


@dataclass(frozen=True)
class ClusterScores:
    """Every cluster's scores. Columns run through the outcomes and times of one population after another.

    Attributes:
        labels: The clusters' ids.
        fold_of_cluster: Shaped (splits, clusters); None for an estimator without folds.
        by_policy: The scores, as (splits, clusters, values, means, columns). They average to the estimates.
        further: More arrays for each policy, as (imputations, values, means or estimands, columns). They may be
            those of `IntervalRule` in `_KEPT_OF_RULE`; and for a small trial the "degrees" of
            freedom, and the "offsets" that take its centred scores back to its CR2 terms.
        imputation: In a pooled result, the imputation of each split.
    """

    labels: list[Any]
    fold_of_cluster: Array | None
    by_policy: dict[str, Array]
    further: dict[str, dict[str, Array]] = field(default_factory=dict)
    imputation: list[int] = field(default_factory=list)

    @classmethod
    def collect(cls, study: Study, by_target: list[Estimates]) -> "ClusterScores | None":
        """Return the scores of a study's estimates, or None if they were not kept."""
        if any(estimates.means.by_cluster is None for estimates in by_target):
            return None
        by_population: dict[str, list[dict[str, Array]]] = defaultdict(list)
        for target, estimates in zip(study.targets, by_target, strict=True):
            by_population[target.policy.name].append(_arrays_to_keep(target, estimates.means))
        further = {policy: _side_by_side(arrays) for policy, arrays in by_population.items()}
        by_policy = {policy: arrays.pop("scores") for policy, arrays in further.items()}
        return cls(study.cohort.labels.tolist(), by_target[0].means.kept_scores.fold_of_cluster, by_policy, further)

    @classmethod
    def of_imputations(cls, given: "Sequence[ClusterScores | None]") -> "ClusterScores | None":
        """Return several imputations' scores as further splits of one, or None unless all were kept."""
        kept = [scores for scores in given if scores is not None]
        if len(kept) < len(given):
            return None
        first = kept[0]
        aligned = [scores._in_order_of(first.labels) for scores in kept]
        folds = [scores.fold_of_cluster for scores in aligned if scores.fold_of_cluster is not None]
        by_policy = {}
        further = {}
        for policy in first.by_policy:
            by_policy[policy] = np.concatenate([scores.by_policy[policy] for scores in aligned])
            arrays = [scores.further.get(policy, {}) for scores in aligned]
            shared = [name for name in arrays[0] if all(name in named for named in arrays)]
            further[policy] = {name: np.concatenate([named[name] for named in arrays]) for name in shared}
        imputation = np.repeat(np.arange(len(kept)), [scores.split_count for scores in kept]).tolist()
        fold_of_cluster = np.concatenate(folds) if len(folds) == len(kept) else None
        return cls(first.labels, fold_of_cluster, by_policy, further, imputation)

    @property
    def split_count(self) -> int:
        """The number of splits, in all the imputations."""
        return len(next(iter(self.by_policy.values())))

    def _in_order_of(self, labels: list[Any]) -> "ClusterScores":
        order = pd.Index(map(str, self.labels)).get_indexer(list(map(str, labels)))
        folds = None if self.fold_of_cluster is None else self.fold_of_cluster[:, order]
        by_policy = {policy: scores[:, order] for policy, scores in self.by_policy.items()}
        return ClusterScores(labels, folds, by_policy, self.further)

    def estimates(self, policy: str, settings: Settings) -> list[Estimates]:
        """Return a policy's means, shaped (values, means, columns), for each imputation; or once, if there are none.

        Args:
            policy: Its name.
            settings: The result's.
        """
        described = settings.policies[policy]
        reference = described["grid"].index(described["reference"])
        multipliers = Multipliers(settings.bootstrap, settings.bootstrap_seed, normal=settings.small_sample)
        by_imputation = []
        for number, splits in enumerate(self._splits_of_imputations()):
            further = {name: array[number] for name, array in self.further.get(policy, {}).items()}
            scores = self.by_policy[policy][splits]
            if "offsets" in further:
                by_cluster = ScoresByCluster(scores + further["offsets"][:, : scores.shape[3]], multipliers)
            else:
                folds = None if self.fold_of_cluster is None else self.fold_of_cluster[splits]
                by_cluster = ScoresByCluster(scores, multipliers, folds)
            by_split = np.einsum("sc,sc...->s...", by_cluster.shares, scores)
            kept = {name: further.get(name) for name in _KEPT_OF_RULE}
            rule = IntervalRule(settings.small_sample, bool(settings.named_arms), **kept)
            degrees = further.get("degrees")
            means = Means(by_split, reference, len(self.labels), by_cluster, design_degrees=degrees, rule=rule)
            by_imputation.append(Estimates.of(means))
        return by_imputation

    def _splits_of_imputations(self) -> list[slice]:
        if not self.imputation:
            return [slice(None)]
        ends = np.cumsum(np.bincount(self.imputation)).tolist()
        return [slice(start, end) for start, end in zip([0, *ends[:-1]], ends, strict=True)]

    def table(self, settings: Settings) -> pd.DataFrame:
        """Return the scores with a row for each split, cluster, policy value and column."""
        columns = column_labels(settings)
        frames = []
        for policy, scores in self.by_policy.items():
            split, cluster, value, column = np.indices(scores[..., MU, :].shape).reshape(4, -1)
            table: dict[str, Any] = {}
            if self.imputation:
                table["imputation"] = np.array(self.imputation)[split] + 1
            table["split"] = split + 1
            table["fold"] = 1 if self.fold_of_cluster is None else self.fold_of_cluster[split, cluster] + 1
            table["cluster"] = pd.Series(self.labels).to_numpy()[cluster]
            table |= {name: columns[name].to_numpy()[column] for name in population_key(columns)}
            table["policy"] = policy
            table["outcome"] = columns["outcome"].to_numpy()[column]
            table["theta"] = np.array(settings.policies[policy]["grid"])[value]
            table["tau"] = columns["tau"].to_numpy()[column]
            table |= {MEANS[mean]: scores[..., mean, :].ravel() for mean in range(scores.shape[3])}
            frames.append(pd.DataFrame(table))
        return pd.concat(frames, ignore_index=True)


def _arrays_to_keep(target: Target, means: Means) -> dict[str, Array]:
    """Return one target's "scores", and its part of `ClusterScores.further`."""
    kept_means = slice(len(MEANS) if target.policy.is_distribution else 1)
    scores = means.kept_scores.scores
    arrays = {}
    for name in _KEPT_OF_RULE:
        array = getattr(means.rule, name)
        if array is not None:
            arrays[name] = array[None, :, kept_means]
    if means.design_degrees is not None:
        arrays["degrees"] = means.design_degrees[None]
        arrays["offsets"] = scores.mean(axis=1) - means.by_split
        scores = scores - arrays["offsets"]
    scores = scores[..., kept_means, :]
    if scores.shape[3] > target.mean_count:
        # A policy's populations share one array, though some have no mean if treated or if untreated.
        scores = scores.copy()
        scores[..., target.mean_count :, :] = np.nan
    return arrays | {"scores": scores}


def _side_by_side(by_population: list[dict[str, Array]]) -> dict[str, Array]:
    """Return each named array with the columns of one population after another."""
    if len(by_population) == 1:
        return by_population[0]
    return {name: np.concatenate([arrays[name] for arrays in by_population], axis=-1) for name in by_population[0]}

"""Kept cluster scores, and the contrasts between policies that they allow."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.inference.limits import PolicyInference
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.inference.splits import SplitEstimates, from_scores
from npsaci_r.messages import InputError, listing, require_choice
from npsaci_r.policies.base import Policy
from npsaci_r.policies.tables import MEANS
from npsaci_r.results.tables import grid_columns, stacked, surface_columns


@dataclass(frozen=True)
class ClusterScores:
    labels: list[Any]
    fold_of_cluster: Array  # (splits, clusters)
    by_policy: dict[str, Array]  # (splits, clusters, values, means, columns)

    @classmethod
    def collect(cls, cohort: Cohort, policies: list[Policy], splits: list[SplitEstimates]) -> "ClusterScores | None":
        by_policy = {
            policy.name: each.scores[..., : 3 if policy.is_distribution else 1, :]
            for policy, each in zip(policies, splits, strict=True)
            if each.scores is not None
        }
        return cls(cohort.labels.tolist(), splits[0].fold_of_cluster, by_policy) if by_policy else None

    def table(self, settings: dict[str, Any]) -> pd.DataFrame:
        outcomes = [(name, tau) for name, outcome in settings["outcomes"].items() for tau in outcome["taus"]]
        names, taus = (np.array(part) for part in zip(*outcomes, strict=True))
        frames = []
        for policy, scores in self.by_policy.items():
            split, cluster, value, column = np.indices(scores[..., 0, :].shape).reshape(4, -1)
            keys = {
                "split": split + 1,
                "fold": self.fold_of_cluster[split, cluster] + 1,
                "cluster": pd.Series(self.labels).to_numpy()[cluster],
                "policy": policy,
                "outcome": names[column],
                "theta": np.array(settings["policies"][policy]["grid"])[value],
                "tau": taus[column],
            }
            frames.append(
                pd.DataFrame(keys | {MEANS[mean]: scores[..., mean, :].ravel() for mean in range(scores.shape[3])})
            )
        return pd.concat(frames, ignore_index=True)

    def contrast(self, first: Any, second: Any, scale: str, settings: dict[str, Any]) -> pd.DataFrame:
        """The estimates table of `first` against `second`, as the overall effect of a policy with those two values."""
        (top, top_label), (bottom, bottom_label) = self._select(first, settings), self._select(second, settings)
        pair = np.repeat(np.stack([top, bottom], axis=2)[:, :, :, None, :], 3, axis=3)
        multipliers = Multipliers(settings["bootstrap"], settings["bootstrap_seed"], normal=settings["small_sample"])
        splits = from_scores(pair, self.fold_of_cluster, 1, multipliers)
        inference = PolicyInference(splits, reference=1, shown=1, small_sample=settings["small_sample"])
        blocks, start = [], 0
        for name, outcome in settings["outcomes"].items():
            columns, start = slice(start, start + len(outcome["taus"])), start + len(outcome["taus"])
            surface = (inference.difference if scale == "difference" else inference.log_ratio)("oe", columns)
            labels = {"policy": f"{top_label} vs {bottom_label}", "outcome": name, "estimand": "contrast"}
            cells = labels | grid_columns(np.array([np.nan]), np.array(outcome["taus"]))
            blocks.append(
                cells
                | surface_columns(surface, "difference" if scale == "difference" else "log ratio", settings["level"])
            )
        return stacked(blocks)

    def _select(self, side: Any, settings: dict[str, Any]) -> tuple[Array, str]:
        if (
            not isinstance(side, tuple | list)
            or len(side) not in (2, 3)
            or not isinstance(side[1], int | float | np.number)
        ):
            raise InputError(f"A side of a contrast is (policy, theta) or (policy, theta, mean), not {side!r}.")
        policy, theta, mean = (*side, "mu")[:3]
        require_choice("The policy", policy, self.by_policy)
        require_choice("The mean", mean, MEANS[: self.by_policy[policy].shape[3]])
        grid = np.array(settings["policies"][policy]["grid"])
        if not (matches := np.isclose(grid, theta, rtol=1e-9, atol=1e-12)).any():
            raise InputError(f"{policy} was not estimated at {theta:g}; its values are {listing(grid, 10)}.")
        return self.by_policy[policy][:, :, matches.argmax(), MEANS.index(mean)], f"{mean} {policy}({theta:g})"

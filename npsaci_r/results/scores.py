"""Kept cluster scores, and the contrasts between policies that they allow."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.inference.intervals import PolicyInference
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.inference.splits import SplitEstimates, from_scores
from npsaci_r.messages import InputError, listing, notify, require_choice
from npsaci_r.policies.tables.count_tables import MEANS
from npsaci_r.results.settings import Settings
from npsaci_r.results.study import Study
from npsaci_r.results.tables import grid_columns, stacked, surface_columns


@dataclass(frozen=True)
class ClusterScores:
    labels: list[Any]
    fold_of_cluster: Array  # (splits, clusters)
    by_policy: dict[str, Array]  # (splits, clusters, values, means, columns), the columns subgroup after subgroup

    @classmethod
    def collect(cls, study: Study, splits: list[SplitEstimates]) -> "ClusterScores | None":
        pieces: dict[str, list[Array]] = {}
        for target, each in zip(study.targets, splits, strict=True):
            if each.scores is None:
                return None
            means = len(MEANS) if target.policy.is_distribution else 1
            pieces.setdefault(target.policy.name, []).append(each.scores[..., :means, :])
        by_policy = {name: np.concatenate(own, axis=-1) if own[1:] else own[0] for name, own in pieces.items()}
        return cls(study.cohort.labels.tolist(), splits[0].fold_of_cluster, by_policy)

    def table(self, settings: Settings) -> pd.DataFrame:
        columns = stacked([labels | {"tau": taus} for labels, taus, _ in _column_blocks(settings)])
        frames = []
        for policy, scores in self.by_policy.items():
            split, cluster, value, column = np.indices(scores[..., 0, :].shape).reshape(4, -1)
            keys = {
                "split": split + 1,
                "fold": self.fold_of_cluster[split, cluster] + 1,
                "cluster": pd.Series(self.labels).to_numpy()[cluster],
                **({"group": columns["group"].to_numpy()[column]} if "group" in columns else {}),
                "policy": policy,
                "outcome": columns["outcome"].to_numpy()[column],
                "theta": np.array(settings.policies[policy]["grid"])[value],
                "tau": columns["tau"].to_numpy()[column],
            }
            frames.append(
                pd.DataFrame(keys | {MEANS[mean]: scores[..., mean, :].ravel() for mean in range(scores.shape[3])})
            )
        return pd.concat(frames, ignore_index=True)

    def contrast(
        self, first: Any, second: Any, scale: str, settings: Settings, unsupported: pd.DataFrame
    ) -> pd.DataFrame:
        """The estimates table of `first` against `second`, as the overall effect of a policy with those two values."""
        sides = [self._select(side, settings) for side in (first, second)]
        pair = np.repeat(np.stack([scores for scores, _ in sides], axis=2)[:, :, :, None, :], 3, axis=3)
        multipliers = Multipliers(settings.bootstrap, settings.bootstrap_seed, normal=settings.small_sample)
        splits = from_scores(pair, self.fold_of_cluster, 1, multipliers)
        compared = pd.DataFrame([keys for _, keys in sides], columns=["estimand", "policy", "theta"])
        name = " vs ".join(f"{mean} {policy}({theta:g})" for _, (mean, policy, theta) in sides)
        lacking = unsupported.merge(compared)
        if len(lacking):
            given = "Its limits are an extrapolation" if settings.extrapolate else "It has no limits"
            notify(f"{name} is unsupported ({lacking['reason'].iloc[0]}). {given}.")
        blocks = []
        for labels, taus, columns in _column_blocks(settings):
            own = lacking[lacking["group"] == labels["group"]] if "group" in labels else lacking
            supported = np.full((2, 3), own.empty or settings.extrapolate)
            inference = PolicyInference(splits, 1, 1, settings.small_sample, supported=supported)
            surface = (inference.difference if scale == "difference" else inference.log_ratio)("oe", columns)
            cells = labels | {"policy": name, "estimand": "contrast"} | grid_columns(np.array([np.nan]), taus)
            blocks.append(
                cells | surface_columns(surface, "difference" if scale == "difference" else "log ratio", settings.level)
            )
        return stacked(blocks)

    def _select(self, side: Any, settings: Settings) -> tuple[Array, tuple[str, str, float]]:
        if isinstance(side, tuple | list) and len(side) > 1 and isinstance(side[0], str):
            described = settings.policies.get(side[0], {})
            if side[1] in described.get("arms", ()):
                side = (side[0], described["grid"][described["arms"].index(side[1])], *side[2:])
        if (
            not isinstance(side, tuple | list)
            or len(side) not in (2, 3)
            or not isinstance(side[1], int | float | np.number)
        ):
            raise InputError(f"A side of a contrast is (policy, theta) or (policy, theta, mean), not {side!r}.")
        policy, theta, mean = (*side, "mu")[:3]
        require_choice("The policy", policy, self.by_policy)
        require_choice("The mean", mean, MEANS[: self.by_policy[policy].shape[3]])
        grid = np.array(settings.policies[policy]["grid"])
        if not (matches := np.isclose(grid, theta, rtol=1e-9, atol=1e-12)).any():
            raise InputError(f"{policy} was not estimated at {theta:g}; its values are {listing(grid, 10)}.")
        value = matches.argmax()
        return self.by_policy[policy][:, :, value, MEANS.index(mean)], (mean, policy, float(grid[value]))


def _column_blocks(settings: Settings) -> Iterator[tuple[dict[str, Any], Array, slice]]:
    """The labels, times and columns of each subgroup's each outcome."""
    start = 0
    for group in [{"group": value} for value in settings.groups or []] or [{}]:
        for name, outcome in settings.outcomes.items():
            taus = np.array(outcome["taus"], dtype=float)
            yield group | {"outcome": name}, taus, slice(start, start + len(taus))
            start += len(taus)

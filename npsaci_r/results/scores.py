"""Kept cluster scores, and the contrasts and covariances that they allow."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.inference import estimands, rubin
from npsaci_r.inference.intervals import PolicyInference
from npsaci_r.inference.multipliers import Multipliers
from npsaci_r.inference.splits import SplitEstimates, from_influence, from_scores
from npsaci_r.messages import InputError, listing, notify, require_choice
from npsaci_r.policies.tables.count_tables import MEANS
from npsaci_r.results.settings import Settings
from npsaci_r.results.tables import grid_columns, group_key, stacked, surface_columns
from npsaci_r.study.study import Study

Side = tuple[str, int, int]  # a policy's name, a position in its grid, and a mean


@dataclass(frozen=True)
class ClusterScores:
    """Columns run through the outcomes and times of one average after another."""

    labels: list[Any]
    fold_of_cluster: Array  # (splits, clusters)
    by_policy: dict[str, Array]  # (splits, clusters, values, means, columns)
    # By policy, as (splits or 1, values, means or estimands, columns): "people" for risks, as in `SplitEstimates`; and
    # for a small trial "degrees", and the "offsets" that take its centred scores back to its CR2 terms.
    further: dict[str, dict[str, Array]] = field(default_factory=dict)
    imputation: list[int] = field(default_factory=list)  # of each split, in a pooled result

    @classmethod
    def collect(cls, study: Study, splits: list[SplitEstimates]) -> "ClusterScores | None":
        pieces: dict[str, dict[str, list[Array]]] = {}
        for target, each in zip(study.targets, splits, strict=True):
            if each.scores is None:
                return None
            found = {"scores": each.scores} | ({} if each.people is None else {"people": each.people[None]})
            if each.degrees is not None:
                offsets = each.scores.mean(axis=1) - each.estimate[:, :, :3]
                found |= {
                    "scores": each.scores - offsets,
                    "offsets": offsets,
                    "degrees": each.degrees[..., None] + 0 * each.estimate,
                }
            found["scores"] = found["scores"][..., : 3 if target.policy.is_distribution else 1, :]
            if target.average.has_ineligible:
                found["scores"] = np.where(np.arange(3)[:, None] == 0, found["scores"], np.nan)
            for name, values in found.items():
                pieces.setdefault(target.policy.name, {}).setdefault(name, []).append(values)
        further = {
            policy: {name: np.concatenate(own, axis=-1) if own[1:] else own[0] for name, own in parts.items()}
            for policy, parts in pieces.items()
        }
        by_policy = {policy: parts.pop("scores") for policy, parts in further.items()}
        return cls(study.cohort.labels.tolist(), splits[0].fold_of_cluster, by_policy, further)

    @classmethod
    def of_imputations(cls, given: "list[ClusterScores | None]") -> "ClusterScores | None":
        if len(each := [one for one in given if one]) < len(given):
            return None
        orders, first = (
            [pd.Index(map(str, one.labels)).get_indexer([*map(str, each[0].labels)]) for one in each],
            each[0],
        )
        pairs = list(zip(each, orders, strict=True))
        return cls(
            first.labels,
            np.concatenate([one.fold_of_cluster[:, order] for one, order in pairs]),
            {name: np.concatenate([one.by_policy[name][:, order] for one, order in pairs]) for name in first.by_policy},
            {
                policy: {name: np.concatenate([one.further[policy][name] for one in each]) for name in parts}
                for policy, parts in first.further.items()
            },
            [number for number, one in enumerate(each) for _ in one.fold_of_cluster],
        )

    def _imputations(self) -> "list[ClusterScores]":
        if not self.imputation:
            return [self]
        return [
            ClusterScores(
                self.labels,
                self.fold_of_cluster[splits := np.equal(self.imputation, number)],
                {name: scores[splits] for name, scores in self.by_policy.items()},
                {
                    policy: {name: each[[number]] for name, each in parts.items()}
                    for policy, parts in self.further.items()
                },
            )
            for number in range(self.imputation[-1] + 1)
        ]

    def table(self, settings: Settings) -> pd.DataFrame:
        columns, frames = _columns(settings), []
        for policy, scores in self.by_policy.items():
            split, cluster, value, column = np.indices(scores[..., 0, :].shape).reshape(4, -1)
            keys = {
                **({"imputation": np.array(self.imputation)[split] + 1} if self.imputation else {}),
                "split": split + 1,
                "fold": self.fold_of_cluster[split, cluster] + 1,
                "cluster": pd.Series(self.labels).to_numpy()[cluster],
                **{name: columns[name].to_numpy()[column] for name in group_key(columns)},
                "policy": policy,
                "outcome": columns["outcome"].to_numpy()[column],
                "theta": np.array(settings.policies[policy]["grid"])[value],
                "tau": columns["tau"].to_numpy()[column],
            }
            frames.append(
                pd.DataFrame(keys | {MEANS[mean]: scores[..., mean, :].ravel() for mean in range(scores.shape[3])})
            )
        return pd.concat(frames, ignore_index=True)

    def correlations(self, rows: pd.DataFrame, settings: Settings) -> Array:
        """Between the estimates in some rows of the result's table."""
        places = rows.merge(_columns(settings).reset_index(names="column"), how="left")["column"].to_numpy()
        covariances, means = [], []
        for each in self._imputations():
            scores = np.empty((*each.fold_of_cluster.shape, len(rows)))
            offsets = np.zeros(len(rows))
            for (policy, name), own in rows.groupby(["policy", "estimand"]).indices.items():
                grid = settings.policies[policy]["grid"]
                value, reference = (
                    pd.Index(grid).get_indexer(rows["theta"].iloc[own]),
                    grid.index(settings.policies[policy]["reference"]),
                )
                scores[..., own] = estimands.estimand(each.by_policy[policy], name, reference)[..., value, places[own]]
                if "offsets" in each.further.get(policy, {}):
                    offsets[own] = estimands.estimand(each.further[policy]["offsets"][0], name, reference)[
                        value, places[own]
                    ]
            deviations = (scores - scores.mean(axis=1, keepdims=True) + offsets).reshape(-1, len(rows))
            covariances.append(deviations.T @ deviations / len(deviations) / len(self.labels))
            means.append(scores.mean(axis=(0, 1)))
        total = np.mean(covariances, axis=0) + (np.cov(means, rowvar=False) * (1 + 1 / len(means)) if means[1:] else 0)
        scale = np.sqrt(np.maximum(np.diag(total), 1e-300))
        return total / np.outer(scale, scale)

    def contrast(
        self, first: Any, second: Any, scale: str, settings: Settings, unsupported: pd.DataFrame
    ) -> pd.DataFrame:
        """The estimates table of `first` against `second`, as the overall effect of a policy with those two values."""
        sides = [self._select(side, settings) for side in (first, second)]
        keys = [(MEANS[mean], policy, settings.policies[policy]["grid"][value]) for policy, value, mean in sides]
        name = " vs ".join(f"{mean} {policy}({theta:g})" for mean, policy, theta in keys)
        lacking = unsupported.merge(pd.DataFrame(keys, columns=["estimand", "policy", "theta"]))
        if len(lacking):
            given = (
                "Its confidence interval is an extrapolation"
                if settings.extrapolate
                else "No confidence interval is reported"
            )
            notify(f"{name} is unsupported ({lacking['reason'].iloc[0]}). {given}.")
        found = []
        for each in self._imputations():
            blocks = []
            for labels, taus, columns in _column_blocks(settings):
                if (splits := each._compared(sides, columns, settings)) is None:
                    continue
                own = lacking[(lacking[group_key(lacking)] == pd.Series(labels)[group_key(lacking)]).all(axis=1)]
                unknown = settings.method == "small trial" and (own["unseen_share"] == 1).any()
                supported = np.full((2, 3), own.empty or (settings.extrapolate and not unknown))
                inference = PolicyInference(splits, 1, 1, settings.small_sample, supported=supported)
                surface = (inference.difference if scale == "difference" else inference.log_ratio)("oe", slice(None))
                surface.estimate[:] = np.nan if unknown else surface.estimate
                cells = labels | {"policy": name, "estimand": "contrast"} | grid_columns(np.array([np.nan]), taus)
                blocks.append(
                    cells
                    | surface_columns(surface, "difference" if scale == "difference" else "log ratio", settings.level)
                )
            found.append(stacked(blocks))
        return rubin.pooled_estimates(found, settings.level) if found[1:] else found[0]

    def _compared(self, sides: list[Side], columns: slice, settings: Settings) -> SplitEstimates | None:
        """None for an average that lacks one of the two means."""

        def both(arrays: list[Array]) -> Array:
            """The sides as a policy's two values, each of whose three means is that side."""
            chosen = [each[..., value, mean, columns] for each, (_, value, mean) in zip(arrays, sides, strict=True)]
            return np.repeat(np.stack(chosen, axis=-2)[..., None, :], 3, axis=-2)

        scores = [self.by_policy[policy] for policy, _, _ in sides]
        further = [self.further.get(policy, {}) for policy, _, _ in sides]
        if min(each.shape[-1] for each in scores) < columns.stop or np.isnan(pair := both(scores)).any():
            return None
        multipliers = Multipliers(settings.bootstrap, settings.bootstrap_seed, normal=settings.small_sample)
        if "degrees" in further[0]:
            estimate, degrees = pair[0].mean(axis=0), further[0]["degrees"][0, :, :, columns.start]
            influence = (pair[0] - estimate + both([each["offsets"][0] for each in further])) / len(self.labels)
            splits = from_influence(
                estimate,
                influence,
                1,
                multipliers,
                np.full((2, len(estimands.NAMES)), _degrees(degrees, sides, settings)),
            )
        else:
            splits = from_scores(pair, self.fold_of_cluster, 1, multipliers)
        if not all("people" in each for each in further):
            return splits
        # The weights are gone, but the same mean under two policies shares its people as the scores are correlated.
        one, other, difference = np.median(splits.variance, axis=0)[[0, 1, 0], [0, 0, estimands.NAMES.index("oe")], -1]
        overlap = (
            max((one + other - difference) / 2, 0) / max(np.sqrt(one * other), 1e-300) * (sides[0][2] == sides[1][2])
        )
        return replace(
            splits,
            people=both([each["people"][0] for each in further]),
            overlap=np.full((2, 3), 1.0 if sides[0] == sides[1] else overlap),
        )

    def _select(self, side: Any, settings: Settings) -> Side:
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
        return policy, int(matches.argmax()), MEANS.index(mean)


def _degrees(degrees: Array, sides: list[Side], settings: Settings) -> float:
    """Those of the table's estimand that is this contrast, if there is one, and otherwise the lesser of its sides'."""
    policy = settings.policies[sides[0][0]]
    for (_, value, mean), (_, other_value, other_mean) in (sides, sides[::-1]):
        for index, (first, second, at_reference) in enumerate(estimands.DEFINITIONS.values()):
            wanted = policy["grid"].index(policy["reference"]) if at_reference else value
            if (first, second, wanted) == (mean, other_mean, other_value):
                return float(degrees[value, index])
    return float(min(degrees[value, mean] for _, value, mean in sides))


def _column_blocks(settings: Settings) -> Iterator[tuple[dict[str, Any], Array, slice]]:
    """The labels, times and columns of each average's each outcome."""
    start = 0
    for labels in settings.averages or [{"group": value} for value in settings.groups or []] or [{}]:
        for name, outcome in settings.outcomes.items():
            taus = np.array(outcome["taus"], dtype=float)
            yield labels | {"outcome": name}, taus, slice(start, start + len(taus))
            start += len(taus)


def _columns(settings: Settings) -> pd.DataFrame:
    return stacked([labels | {"tau": taus} for labels, taus, _ in _column_blocks(settings)])

"""The native random survival forest."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from npsaci_r.learners.models import Forest
from npsaci_r.learners.protocols import COMPARED_STEPS, SurvivalData
from npsaci_r.learners.trees.growing import bin_features, grow_tree
from npsaci_r.messages import require_whole

_EVENTS_PER_LEAF = 10
_MOST_LEAVES = 200
_COMPARED_TREES = 20


@dataclass(frozen=True)
class SurvivalForest:
    """A log-rank forest for event or censoring times, with randomForestSRC's names for its arguments.

    Args:
        ntree: The number of trees.
        mtry: The number of features tried at each split. By default it is half of them.
        nodesize: The fewest rows in a leaf. By default it is enough to expect 10 events.
        sampsize: The rows drawn for a tree. By default it is 63.2% of them, capped on large data.
        ntime: The most steps in a fitted curve.
    """

    ntree: int = 100
    mtry: int | None = None
    nodesize: int | None = None
    sampsize: int | None = None
    ntime: int = 100

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if value is not None:
                object.__setattr__(self, name, require_whole(name, value, 1))

    def describe(self) -> dict[str, Any]:
        return {"name": "native survival forest", **asdict(self)}

    def for_comparison(self) -> "SurvivalForest":
        """A smaller forest, for a stack's inner folds."""
        return replace(self, ntree=min(self.ntree, _COMPARED_TREES), ntime=min(self.ntime, COMPARED_STEPS))

    def for_weight(self, weight: float) -> "SurvivalForest":
        """Return the forest that a tuned stack grows for a member with this weight.

        The default forest keeps that share of its trees. The noise that drawing trees adds to the stack's curves, whose
        variance is weight^2 / trees, is then no more than that of the whole forest by itself.

        Args:
            weight: Its weight in the stack.
        """
        if self != SurvivalForest():
            return self
        return replace(self, ntree=max(math.ceil(weight * self.ntree), _COMPARED_TREES))

    def fit_survival(self, data: SurvivalData, seed: int) -> Forest:
        rows, features = data.features.shape
        rows_per_event = rows / max(data.status.sum(), 1)
        sampsize = min(self.sampsize or math.ceil(min(0.632 * rows, max(20_000, 200 * rows_per_event))), rows)
        # Even with very few events a tree may split twice or so, or it could not tell treated from untreated.
        by_events = min(_EVENTS_PER_LEAF * rows_per_event, sampsize / 5)
        nodesize = self.nodesize or math.ceil(max(15, by_events, sampsize / _MOST_LEAVES))
        mtry = min(self.mtry or max(math.ceil(features / 2), 2), features)

        by_exit = np.argsort(data.order, kind="stable")
        binned, cuts = bin_features(data.features[by_exit])
        order, status = data.order[by_exit], data.status[by_exit].astype(np.uint8)
        grid, times = data.steps(self.ntime)
        rng = np.random.default_rng(seed)
        trees = []
        for tree_seed in rng.integers(2**31, size=self.ntree):
            chosen = np.zeros(rows, dtype=bool)
            chosen[rng.choice(rows, sampsize, replace=False, shuffle=False)] = True
            drawn = np.flatnonzero(chosen)
            tree = grow_tree(
                binned.take(drawn, 0), cuts, mtry, nodesize, tree_seed, (order[drawn], status[drawn], grid)
            )
            trees.append(Forest(times, np.zeros(1, dtype=np.int64), *tree))
        return Forest.joined(trees)

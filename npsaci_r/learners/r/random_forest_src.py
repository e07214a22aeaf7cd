"""Event and censoring times with randomForestSRC."""

import dataclasses
import math
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.kaplan_meier import step_values
from npsaci_r.learners.models import Forest
from npsaci_r.learners.protocols import COMPARED_STEPS, SurvivalData
from npsaci_r.learners.r import session
from npsaci_r.learners.r.base import RLearner
from npsaci_r.learners.r.export import export_forest

_SMALL_ROWS = 5_000  # up to here, rfsrc's own defaults
_BLOCK_ROWS = 20_000
_CHECKED_ROWS = 10
_COMPARED_TREES = 10


class RandomForestSRC(RLearner):
    """`randomForestSRC::rfsrc`, with its own defaults on up to 5,000 training rows.

    Larger data are dealt into blocks of at most 20,000 rows, which share `ntree` trees (100, or 50 from 50,000
    rows). Times are then grouped into `ntime` = 60 steps, and leaves grow with the rows and the rarity of events.

    Args:
        arguments: Those of `rfsrc`, such as `ntree`, `mtry` and `nodesize`, with underscores for dots.
    """

    package, function = "randomForestSRC", "rfsrc"

    def for_comparison(self) -> "RandomForestSRC":
        """A smaller forest, for a stack's inner folds."""
        ntree = min(self.arguments.get("ntree", _COMPARED_TREES), _COMPARED_TREES)
        return GroupedForestSRC(**self.arguments | {"ntree": ntree, "ntime": COMPARED_STEPS})

    def fit_survival(self, data: SurvivalData, seed: int) -> Forest:
        if len(data.time) > _SMALL_ROWS:
            return _fit_blocks(data, self.arguments, seed)
        orders, times = data.steps()
        arguments = dict(self.arguments)
        if isinstance(arguments.get("ntime"), list):
            # rfsrc reads one number as a count of times, and drops repeats from a longer vector.
            arguments["ntime"] = np.repeat(orders[_steps_up_to(times, arguments["ntime"])], 2)
        forest = _grow(data.features, data.order, data.status, arguments, seed)
        return dataclasses.replace(forest, times=times[np.searchsorted(orders, forest.times)])


class GroupedForestSRC(RandomForestSRC):
    """The forest of "auto": `RandomForestSRC` with grouped times at every size, which is far quicker.

    By default it has 40 trees and 100 steps, or from 20,000 rows 15 and 50.
    """

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"grouped_times": True}

    def fit_survival(self, data: SurvivalData, seed: int) -> Forest:
        ntree, ntime = (40, 100) if len(data.time) < _BLOCK_ROWS else (15, 50)
        return _fit_blocks(data, {"ntree": ntree, "ntime": ntime, **self.arguments}, seed)


def _fit_blocks(data: SurvivalData, given: dict[str, Any], seed: int) -> Forest:
    rows, events = len(data.time), int(data.status.sum())
    ntime = given.get("ntime", 60)
    orders, times = data.steps(None if isinstance(ntime, list) else int(ntime) or None)
    if isinstance(ntime, list):
        orders, times = (each[_steps_up_to(times, ntime)] for each in (orders, times))
    survived, status = data.grouped(orders)
    grouped = survived + np.where(status, 1, 0.5)  # step numbers, since rfsrc's cost grows with the distinct times

    ntree = int(given.get("ntree", 100 if rows < 50_000 else 50))
    blocks = min(math.ceil(rows / _BLOCK_ROWS), int(status.sum()), ntree)
    in_bag = 0.632 * rows / blocks
    nodesize = math.ceil(max(15, in_bag / 100, min(10 * rows / events, in_bag / 5)))
    rng = np.random.default_rng(seed)
    # Dealing the events out first gives every block its share of them; rfsrc fails on a block with none.
    dealt = np.lexsort((rng.random(rows), ~status))
    forests = []
    for block in range(blocks):
        members = np.sort(dealt[block::blocks])
        arguments = {"nodesize": nodesize, **given, "ntime": 0, "ntree": len(range(block, ntree, blocks))}
        forest = _grow(data.features[members], grouped[members], status[members], arguments, rng.integers(1, 2**31 - 1))
        survival = np.ascontiguousarray(step_values(forest.times, forest.survival, np.arange(len(times)) + 1))
        forests.append(dataclasses.replace(forest, times=times, survival=survival))
    return Forest.joined(forests)


def _steps_up_to(times: Array, wanted: list[float]) -> Array:
    return np.unique(np.maximum(np.searchsorted(times, wanted, side="right") - 1, 0))


def _grow(features: Array, time: Array, status: Array, arguments: dict[str, Any], seed: Any) -> Forest:
    checked = np.linspace(0, len(time) - 1, _CHECKED_ROWS).astype(int)
    inputs = {"features": features, "time": time, "status": status, "check": checked + 1}
    return export_forest(session.call("fit_forest", inputs, arguments, int(seed)), features[checked])

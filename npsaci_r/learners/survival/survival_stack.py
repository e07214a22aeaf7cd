"""A cross-validated stack of survival learners."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.kaplan_meier import kaplan_meier, step_values
from npsaci_r.learners.protocols import SurvivalData, SurvivalLearner
from npsaci_r.learners.stacking import convex_weights
from npsaci_r.learners.survival.hazard_regression import HazardRegression
from npsaci_r.learners.survival.stacked_model import StackedModel
from npsaci_r.learners.survival.survival_forest import SurvivalForest
from npsaci_r.learners.tuning import Tunable, Tuning
from npsaci_r.messages import InputError, require_whole
from npsaci_r.text import Text

_TIMES = 7
_LEAST_EXITS = 10  # in each inner training set, for the members to be compared at all
_LEAST_UNCENSORED = 0.05
_SAMPLED_ROWS, _SAMPLED_EXITS = 6_000, 600
_MOST_MEMBERS = 8


@dataclass(frozen=True)
class SurvivalStack(Tunable):
    """A weighted mean of the curves of several survival learners.

    The weights minimise the Brier score on inner folds of whole clusters. The first member is the one to beat: another
    takes weight only if that weight is two standard errors above 0, and is not fitted otherwise.

    Args:
        members: Up to 8 survival learners; by default `HazardRegression()` and `SurvivalForest()`.
        folds: The number of inner folds.
    """

    members: Any = (HazardRegression(), SurvivalForest())
    folds: int = 3

    def __post_init__(self) -> None:
        members = tuple(self.members) if isinstance(self.members, list | tuple) else (self.members,)
        if not 0 < len(members) <= _MOST_MEMBERS:
            raise InputError(f"A SurvivalStack needs 1 to {_MOST_MEMBERS} members, not {len(members)}.")
        for member in members:
            if isinstance(member, type):
                template = "A member of the stack is a class. Call it, as in `{name}()`."
                raise InputError(Text(template, name=member.__name__))
            if not isinstance(member, SurvivalLearner):
                raise InputError(f"A member of the stack must be a survival learner, which {member!r} is not.")
        object.__setattr__(self, "members", members)
        object.__setattr__(self, "folds", require_whole("The folds of SurvivalStack", self.folds, 2))

    def describe(self) -> dict[str, Any]:
        members = [member.describe() for member in self.members]
        name = "stack of " + " and ".join(each["name"] for each in members)
        return {"name": name, "members": members, "folds": self.folds, "by_cluster": True}

    def fit_survival(self, data: SurvivalData, seed: int) -> StackedModel:
        """Return the weighted mean of the members that have weight."""
        tuning = self.tuning or self.tune(data, seed)
        models = []
        for member, weight in zip(self.members, tuning.values, strict=True):
            if weight == 0:
                continue
            if self.tuning is not None and isinstance(member, SurvivalForest):
                member = member.for_weight(weight)
            models.append(member.fit_survival(data, seed))
        return StackedModel(tuning.names, tuning.values, tuple(models))

    def tune(self, data: SurvivalData, seed: int) -> Tuning:
        """Return the members' weights.

        Args:
            data: The training rows.
            seed: It decides the inner folds and the members' random draws.
        """
        names = [member.describe()["name"] for member in self.members]
        names = [f"{name} {place + 1}" if names.count(name) > 1 else name for place, name in enumerate(names)]
        return Tuning(np.array(names), self._weights(data, seed))

    def _weights(self, data: SurvivalData, seed: int) -> Array:
        first_alone = np.eye(len(self.members))[0]
        data, clusters = _sample(data, np.random.default_rng(seed))
        held_out = [clusters % self.folds == fold for fold in range(min(self.folds, clusters.max() + 1))]
        if len(self.members) == 1 or min(data.status[~held].sum() for held in held_out) < _LEAST_EXITS:
            return first_alone
        errors = np.zeros((len(self.members), len(clusters), _TIMES))
        compared = [each.for_comparison() if hasattr(each, "for_comparison") else each for each in self.members]
        for held in held_out:
            training = data.subset(~held)
            times, outlasted, weights = _targets(data, held, training)
            for error, member in zip(errors, compared, strict=True):
                model = member.fit_survival(training, seed)
                predicted = step_values(model.times, model.curves(data.features[held]), times)
                error[held, : len(times)] = (predicted - outlasted) * np.sqrt(weights)
        if not np.isfinite(errors).all():
            worst = self.members[int(np.isfinite(errors).all(axis=(1, 2)).argmin())]
            raise ValueError(f"its member {worst.describe()['name']} gave missing or infinite predictions.")
        return convex_weights(errors, clusters)


def _sample(data: SurvivalData, rng: np.random.Generator) -> tuple[SurvivalData, Array]:
    """Rows to compare on, and their clusters, numbered at random so that taking every few shares out the exits.

    Large data are thinned. As in a case-control study, rare exits are thinned less: on a handful of them, whichever
    member predicts the least would win.
    """
    rate = _SAMPLED_ROWS / len(data.time)
    rates = np.where(data.status, max(rate, _SAMPLED_EXITS / max(data.status.sum(), 1)), rate)
    data = data.subset(rng.random(len(rates)) < rates)
    clusters = np.unique(data.cluster_numbers(), return_inverse=True)[1]
    without_exits = np.bincount(clusters, data.status) == 0
    return data, np.lexsort((rng.random(len(without_exits)), without_exits)).argsort()[clusters]


def _targets(data: SurvivalData, held: Array, training: SurvivalData) -> tuple[Array, Array, Array]:
    """Some times, whether each held row outlasted each, and its weight there, which makes up for the other exits.

    The times are steps of the members' own curves, which lag behind the truth between steps.
    """
    orders, times = (each[:_TIMES] for each in training.steps(_TIMES + 1))
    other_orders, remaining = kaplan_meier(data.order, data.order, ~data.status)
    own = data.order[held, None]
    seen = step_values(other_orders, remaining, np.minimum(own, orders))
    return times, own > orders, (data.status[held, None] | (own > orders)) / np.maximum(seen, _LEAST_UNCENSORED)

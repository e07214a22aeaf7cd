"""From classifiers' probabilities to a random-intercept treatment model.

With p_k the probability from member k, and p the treated share of the rows that it was trained on, the model is

    pr(A = 1 | b) = Phi(intercept + sum over k of slope_k (probit(p_k) - probit(p)) + b),     b ~ N(0, sd^2).

Its parameters are fitted to predictions for the held-out clusters of inner folds.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from npsaci_r.arrays import Array
from npsaci_r.learners.models import Propensity
from npsaci_r.learners.protocols import TreatmentData
from npsaci_r.learners.regression.mixed_model import MixedLikelihood
from npsaci_r.learners.tuning import Tunable, Tuning

# Takes masks of the clusters to train on and of the members that are wanted. It returns each wanted member's
# probabilities for the other training rows, followed by the new rows.
Members = Callable[[Array, Array], list[Array]]


@dataclass(frozen=True)
class Calibration:
    """The parameters of that model, with one slope for each member."""

    intercept: float
    slopes: Array
    sd: float

    @classmethod
    def of(cls, tuning: Tuning) -> Self:
        """Return the calibration that `as_tuning` stored."""
        intercept, *slopes, sd = tuning.values.tolist()
        return cls(intercept, np.array(slopes), sd)

    def as_tuning(self) -> Tuning:
        """Return the parameters as named numbers."""
        slopes = {f"slope {number}": slope for number, slope in enumerate(self.slopes, start=1)}
        return Tuning.of({"intercept": self.intercept, **slopes, "sd": self.sd})

    def propensity(self, probits: Array) -> Propensity:
        """Return the model of people who have these (people, members) probits."""
        return Propensity(self.intercept + probits @ self.slopes, "probit", self.sd)


class CalibratedStack(Tunable):
    """A treatment learner that calibrates its members' predictions. `folds` is the number of inner folds, or None."""

    folds: int | None

    @abstractmethod
    def _members(self, data: TreatmentData, seed: int) -> tuple[Members, int]:
        """Return the members, and their number. The data have at least one feature and two clusters."""

    @abstractmethod
    def _calibration(self, probits: Array, data: TreatmentData, seed: int) -> Calibration:
        """Return the calibration of the training rows' out-of-fold probits."""

    def fit_treatment(self, data: TreatmentData, seed: int) -> Propensity:
        """Return the treatment model of the new rows."""
        if self.tuning is None:
            out_of_fold, of_new_rows = self._out_of_fold_probits(data, seed)
            return self._calibration(out_of_fold, data, seed).propensity(of_new_rows)

        calibration = Calibration.of(self.tuning)
        has_weight = calibration.slopes > 0
        probits = np.zeros((len(data.new_features), len(has_weight)))
        if has_weight.any() and _has_anything_to_learn(data):
            members, _ = self._members(data, seed)
            probabilities = members(np.ones(len(data.sizes), dtype=bool), has_weight)
            probits[:, has_weight] = _probit(np.column_stack(probabilities)) - _probit(data.treatment.mean())
        return calibration.propensity(probits)

    def tune(self, data: TreatmentData, seed: int) -> Tuning:
        """Return the calibration.

        Args:
            data: The training rows.
            seed: It decides the inner folds and the members' random draws.
        """
        out_of_fold, _ = self._out_of_fold_probits(data, seed)
        return self._calibration(out_of_fold, data, seed).as_tuning()

    def _out_of_fold_probits(self, data: TreatmentData, seed: int) -> tuple[Array, Array]:
        """Return each member's out-of-fold probits for the training rows, and its mean probits for the new rows."""
        if not _has_anything_to_learn(data):
            return np.zeros((len(data.treatment), 0)), np.zeros((len(data.new_features), 0))
        members, member_count = self._members(data, seed)
        usual_folds = 3 if len(data.treatment) < 20_000 else 2
        folds = min(self.folds or usual_folds, len(data.sizes))
        fold_of_cluster = np.random.default_rng(seed).permutation(len(data.sizes)) % folds

        out_of_fold = np.zeros((len(data.treatment), member_count))
        of_new_rows = np.zeros((len(data.new_features), member_count))
        for fold in range(folds):
            is_held_out = np.repeat(fold_of_cluster == fold, data.sizes)
            if np.ptp(data.treatment[~is_held_out]) == 0:
                continue
            # A fold's treated share is lowest where the others' is highest. Removing the others' share keeps that
            # artefact out of the calibration.
            base_rate = _probit(data.treatment[~is_held_out].mean())
            probabilities = members(fold_of_cluster != fold, np.ones(member_count, dtype=bool))
            probits = _probit(np.column_stack(probabilities)) - base_rate
            out_of_fold[is_held_out] = probits[: is_held_out.sum()]
            of_new_rows += probits[is_held_out.sum() :] / folds
        return out_of_fold, of_new_rows


def fit_calibration(
    probits: Array, treatment: Array, sizes: Array, restore_first: bool, by_variance: bool = False
) -> Calibration:
    """Return the calibration by maximum likelihood, with no slope below 0.

    Args:
        probits: The members' out-of-fold probits, as (people, members).
        treatment: Those people's treatments.
        sizes: The sizes of their consecutive clusters.
        restore_first: Whether the first member gets back half of the shrinkage.
        by_variance: Whether to search with `MixedLikelihood.maximise_by_variance`.
    """
    member_count = probits.shape[1]
    centre = probits.mean(axis=0)
    design = np.column_stack([np.ones(len(probits)), probits - centre])
    likelihood = MixedLikelihood(design, treatment, sizes, "probit", nodes=7)
    maximise = likelihood.maximise_by_variance if by_variance else likelihood.maximise
    start = np.array([_probit(treatment.mean()), *np.ones(member_count) / max(member_count, 1), 0.5])
    fitted = maximise(start, [(-8.0, 8.0)] + [(0.0, 8.0)] * member_count, tolerance=1e-4)

    slopes = fitted[1:-1]
    sd = float(fitted[-1])
    if member_count and restore_first:
        # Calibration shrinks noisy members, which leaves confounding behind, whereas unshrunk predictions make
        # the weights noisy. Half of what it took away goes back to the sparse model.
        unshrunk_total = np.hypot(1, sd)
        slopes[0] += max(unshrunk_total - slopes.sum(), 0) / 2
    return Calibration(float(fitted[0] - centre @ slopes), slopes, sd)


def _has_anything_to_learn(data: TreatmentData) -> bool:
    return data.features.shape[1] > 0 and len(data.sizes) > 1


def _probit(probability: Any) -> Array:
    return ndtri(np.clip(probability, 1e-3, 1 - 1e-3))

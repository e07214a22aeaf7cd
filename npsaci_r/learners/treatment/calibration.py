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
            out_of_fold, of_new_rows = self._probits(data, seed)
            return self._calibration(out_of_fold, data, seed).propensity(of_new_rows)
        calibration = Calibration.of(self.tuning)
        _, of_new_rows = self._probits(data, seed, wanted=calibration.slopes > 0)
        return calibration.propensity(of_new_rows)

    def tune(self, data: TreatmentData, seed: int) -> Tuning:
        """Return the calibration.

        Args:
            data: The training rows.
            seed: It decides the inner folds and the members' random draws.
        """
        out_of_fold, _ = self._probits(data, seed)
        return self._calibration(out_of_fold, data, seed).as_tuning()

    def _probits(self, data: TreatmentData, seed: int, wanted: Array | None = None) -> tuple[Array, Array]:
        """Return each member's out-of-fold probits for the training rows, and its mean probits for the new rows.

        A tuned stack takes that mean too, although it needs no inner folds to calibrate. One fit to all the rows is
        quicker, but its terms are chosen less steadily: with many covariates it made confidence intervals 5% wider.

        Args:
            data: The training rows and the new rows.
            seed: It decides the inner folds.
            wanted: A mask of the members to fit, if not all. The others' probits are 0.
        """
        can_learn = data.features.shape[1] > 0 and len(data.sizes) > 1
        if not can_learn or (wanted is not None and not wanted.any()):
            member_count = 0 if wanted is None else len(wanted)
            return np.zeros((len(data.treatment), member_count)), np.zeros((len(data.new_features), member_count))
        members, member_count = self._members(data, seed)
        if wanted is None:
            wanted = np.ones(member_count, dtype=bool)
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
            probits = _probit(np.column_stack(members(fold_of_cluster != fold, wanted))) - base_rate
            out_of_fold[np.ix_(is_held_out, wanted)] = probits[: is_held_out.sum()]
            of_new_rows[:, wanted] += probits[is_held_out.sum() :] / folds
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


def _probit(probability: Any) -> Array:
    return ndtri(np.clip(probability, 1e-3, 1 - 1e-3))

"""From classifiers' probabilities to a random-intercept treatment model."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from npsaci_r.arrays import Array
from npsaci_r.learners.models import Propensity
from npsaci_r.learners.protocols import TreatmentData
from npsaci_r.learners.regression.mixed_model import MixedLikelihood


def out_of_fold_probits(
    predict: Callable[[Array], list[Array]], members: int, data: TreatmentData, folds: int | None, seed: int
) -> tuple[Array, Array]:
    """Each member's out-of-fold probits for the training rows, and its mean probits for the new rows."""
    folds = min(folds or (3 if len(data.treatment) < 20_000 else 2), len(data.sizes))
    members = members if data.features.shape[1] and folds > 1 else 0
    fold_of = np.random.default_rng(seed).permutation(len(data.sizes)) % folds
    held_out, new = np.zeros((len(data.treatment), members)), np.zeros((len(data.new_features), members))
    for fold in range(folds):
        held = np.repeat(fold_of == fold, data.sizes)
        if not members or np.ptp(data.treatment[~held]) == 0:
            continue
        # A fold's treated share is lowest where the others' is highest. Removing the others' share keeps that
        # artefact out of the calibration.
        base_rate = _probit(data.treatment[~held].mean())
        for index, probabilities in enumerate(predict(fold_of != fold)):
            probits = _probit(probabilities) - base_rate
            held_out[held, index] = probits[: held.sum()]
            new[:, index] += probits[held.sum() :] / folds
    return held_out, new


def calibrated(
    held_out: Array, new: Array, treatment: Array, sizes: Array, restore_first: bool, by_variance: bool = False
) -> Propensity:
    """The probit random-intercept model of the members' probits."""
    centre = held_out.mean(axis=0)
    design = np.column_stack([np.ones(len(held_out)), held_out - centre])
    members = held_out.shape[1]
    start = np.array([_probit(treatment.mean()), *np.ones(members) / max(members, 1), 0.5])
    likelihood = MixedLikelihood(design, treatment, sizes, "probit", nodes=7)
    maximise = likelihood.maximise_by_variance if by_variance else likelihood.maximise
    fitted = maximise(start, [(-8.0, 8.0)] + [(0.0, 8.0)] * members, tolerance=1e-4)
    if members and restore_first:
        # Calibration shrinks noisy members, which leaves confounding behind, whereas unshrunk predictions make
        # the weights noisy. Half of what it took away goes back to the sparse model.
        fitted[1] += max(np.hypot(1, fitted[-1]) - fitted[1:-1].sum(), 0) / 2
    return Propensity(fitted[0] + (new - centre) @ fitted[1:-1], "probit", float(fitted[-1]))


def _probit(probability: Any) -> Array:
    return ndtri(np.clip(probability, 1e-3, 1 - 1e-3))

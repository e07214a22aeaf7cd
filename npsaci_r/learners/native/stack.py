"""Classifiers made into a random-intercept treatment model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
import sklearn
from scipy.special import ndtri
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier

from npsaci_r.arrays import Array
from npsaci_r.learners.models import Propensity
from npsaci_r.learners.native.mixed import MixedLikelihood
from npsaci_r.learners.native.sparse import SparseModel
from npsaci_r.learners.protocols import TreatmentData
from npsaci_r.messages import InputError, require_whole

# Trains on the given clusters (a mask) and returns probabilities for the other training rows, then the new rows.
Member = Callable[[Array], Array]


@dataclass(frozen=True)
class TreatmentStack:
    """A probit random-intercept model of the out-of-fold predictions of one or more classifiers.

    By default these are a sparse model of splines, steps and two-way rules, and gradient boosting. `classifiers`
    replaces them with any scikit-learn classifiers. `folds` inner folds, by cluster, give the out-of-fold
    predictions: 3 by default, and 2 from 20,000 rows.
    """

    classifiers: Any = None
    folds: int | None = None

    def __post_init__(self) -> None:
        if self.folds is not None:
            require_whole("The folds of TreatmentStack", self.folds, 2)
        if self.classifiers is not None:
            given = self.classifiers if isinstance(self.classifiers, list | tuple) else [self.classifiers]
            for classifier in given:
                if not hasattr(classifier, "predict_proba") or isinstance(classifier, type):
                    raise InputError(f"A treatment classifier needs predict_proba, which {classifier!r} lacks.")
            object.__setattr__(self, "classifiers", tuple(given))

    def describe(self) -> dict[str, Any]:
        described = {"name": "native stack", "folds": self.folds, "scikit-learn": sklearn.__version__}
        if self.classifiers:
            # A repr abbreviates long arguments, so it cannot key the cache alone.
            described["classifiers"] = [repr(classifier) for classifier in self.classifiers]
            described["digest"] = joblib.hash([clone(classifier) for classifier in self.classifiers])
        return described

    def fit_treatment(self, data: TreatmentData, seed: int) -> Propensity:
        held_out, new = self._member_probits(data, seed)
        centre = held_out.mean(axis=0)
        design = np.column_stack([np.ones(len(held_out)), held_out - centre])
        members = held_out.shape[1]
        start = np.array([_probit(data.treatment.mean()), *np.ones(members) / max(members, 1), 0.5])
        likelihood = MixedLikelihood(design, data.treatment, data.sizes, "probit", nodes=7)
        fitted = likelihood.maximise(start, [(-8.0, 8.0)] + [(0.0, 8.0)] * members, tolerance=1e-4)
        if members and not self.classifiers:
            # Calibration shrinks noisy members, which leaves confounding behind, whereas unshrunk predictions make
            # the weights noisy. Half of what it took away goes back to the sparse model.
            fitted[1] += max(np.hypot(1, fitted[-1]) - fitted[1:-1].sum(), 0) / 2
        return Propensity(fitted[0] + (new - centre) @ fitted[1:-1], "probit", float(fitted[-1]))

    def _member_probits(self, data: TreatmentData, seed: int) -> tuple[Array, Array]:
        """Each member's out-of-fold probits for the training rows, and its mean probits for the new rows."""
        folds = min(self.folds or (3 if len(data.treatment) < 20_000 else 2), len(data.sizes))
        members = self._members(data, seed) if data.features.shape[1] and folds > 1 else []
        fold_of = np.random.default_rng(seed).permutation(len(data.sizes)) % folds
        held_out = np.zeros((len(data.treatment), len(members)))
        new = np.zeros((len(data.new_features), len(members)))
        for fold in range(folds):
            held = np.repeat(fold_of == fold, data.sizes)
            if not members or np.ptp(data.treatment[~held]) == 0:
                continue
            # A fold's treated share is lowest where the others' is highest. Removing the others' share keeps that
            # artefact out of the calibration.
            base_rate = _probit(data.treatment[~held].mean())
            for index, member in enumerate(members):
                probits = _probit(member(fold_of != fold)) - base_rate
                held_out[held, index] = probits[: held.sum()]
                new[:, index] += probits[held.sum() :] / folds
        return held_out, new

    def _members(self, data: TreatmentData, seed: int) -> list[Member]:
        if self.classifiers:
            return [_classifier_member(classifier, data, seed) for classifier in self.classifiers]
        boosting = HistGradientBoostingClassifier(
            max_depth=2 if len(data.treatment) < 20_000 else 3,
            max_iter=40,
            learning_rate=0.2,
            max_bins=32 if len(data.treatment) < 20_000 else 128,
            early_stopping=False,
        )
        return [SparseModel(data).probabilities, _classifier_member(boosting, data, seed)]


def _probit(probability: Any) -> Array:
    return ndtri(np.clip(probability, 1e-3, 1 - 1e-3))


def _classifier_member(classifier: Any, data: TreatmentData, seed: int) -> Member:
    def predict(clusters: Array) -> Array:
        rows = np.repeat(clusters, data.sizes)
        model = clone(classifier)
        unseeded = [
            name for name, value in model.get_params().items() if name.endswith("random_state") and value is None
        ]
        model.set_params(**dict.fromkeys(unseeded, seed)).fit(data.features[rows], data.treatment[rows])
        return model.predict_proba(np.vstack([data.features[~rows], data.new_features]))[:, 1]

    return predict

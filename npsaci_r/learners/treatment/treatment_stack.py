"""Classifiers made into a random-intercept treatment model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
import sklearn
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier

from npsaci_r.arrays import Array
from npsaci_r.learners.protocols import TreatmentData
from npsaci_r.learners.treatment.calibration import CalibratedStack, Calibration, Members, fit_calibration
from npsaci_r.learners.treatment.sparse import SparseModel
from npsaci_r.messages import InputError, require_whole

# Trains on the given clusters (a mask) and returns probabilities for the other training rows, then the new rows.
Member = Callable[[Array], Array]


@dataclass(frozen=True)
class TreatmentStack(CalibratedStack):
    """A probit random-intercept model of the out-of-fold predictions of one or more classifiers.

    Args:
        classifiers: One or more scikit-learn classifiers. By default they are a sparse model of splines, steps and
            two-way rules, and gradient boosting.
        folds: The number of inner folds of whole clusters. By default it is 3, and 2 from 20,000 rows.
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

    def _members(self, data: TreatmentData, seed: int) -> tuple[Members, int]:
        members = self._each_member(data, seed)

        def probabilities(clusters: Array, wanted: Array) -> list[Array]:
            return [member(clusters) for member, is_wanted in zip(members, wanted, strict=True) if is_wanted]

        return probabilities, len(members)

    def _calibration(self, probits: Array, data: TreatmentData, seed: int) -> Calibration:
        return fit_calibration(probits, data.treatment, data.sizes, restore_first=not self.classifiers)

    def _each_member(self, data: TreatmentData, seed: int) -> list[Member]:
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

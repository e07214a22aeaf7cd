"""The native treatment learner."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from npsaci_r.arrays import Array
from npsaci_r.learners.protocols import TreatmentData
from npsaci_r.learners.regression.candidates import Candidates, alone
from npsaci_r.learners.regression.selection import select_terms
from npsaci_r.learners.regression.terms import locate
from npsaci_r.learners.treatment.boosting import boosted_logits
from npsaci_r.learners.treatment.calibration import CalibratedStack, Calibration, Members, fit_calibration
from npsaci_r.messages import require_whole

_MOST_TERMS, _ROWS_PER_TERM = 40, 10
_CHOSEN_PENALTY, _OTHERS_PENALTY = 1.0, 100.0
_TREES, _RATE = 40, 0.2
_CALIBRATION_ROWS, _CALIBRATION_TREATED, _CALIBRATION_CLUSTERS = 25_000, 5_000, 500


@dataclass(frozen=True)
class TreatmentEnsemble(CalibratedStack):
    """A probit random-intercept model of three members' out-of-fold predictions.

    They are a logistic regression on chosen curves, steps, products and rules; the same with a ridge on every other
    covariate; and gradient boosting.

    Args:
        folds: The number of inner folds of whole clusters. By default it is 3, and 2 from 20,000 rows.
    """

    folds: int | None = None

    def __post_init__(self) -> None:
        if self.folds is not None:
            object.__setattr__(self, "folds", require_whole("The folds of TreatmentEnsemble", self.folds, 2))

    def describe(self) -> dict[str, Any]:
        return {"name": "native ensemble", "folds": self.folds}

    def _members(self, data: TreatmentData, seed: int) -> tuple[Members, int]:
        return partial(_probabilities, data), 3

    def _calibration(self, probits: Array, data: TreatmentData, seed: int) -> Calibration:
        # Five numbers need no more than a sample of large data.
        turn = np.random.default_rng(seed).permutation(len(data.sizes))
        share = max(_CALIBRATION_ROWS / len(data.treatment), _CALIBRATION_TREATED / _rarer(data.treatment))
        clusters = turn < max(share * len(turn), _CALIBRATION_CLUSTERS)
        rows = np.repeat(clusters, data.sizes)
        return fit_calibration(
            probits[rows], data.treatment[rows], data.sizes[clusters], restore_first=True, by_variance=True
        )


def _rarer(treatment: Array) -> int:
    return max(int(min(treatment.sum(), len(treatment) - treatment.sum())), 1)


def _probabilities(data: TreatmentData, clusters: Array, wanted: Array) -> list[Array]:
    """Return the wanted members' probabilities, as `Members` says."""
    rows = np.repeat(clusters, data.sizes)
    treatment = data.treatment[rows].astype(float)
    candidates = Candidates(data.features[rows])
    located = locate(np.vstack([data.features[~rows], data.new_features]), candidates.knots)
    wants_sparse, wants_ridge, wants_boosting = wanted

    logits = []
    if wants_sparse or wants_ridge:
        most = min(_MOST_TERMS, _rarer(treatment) // _ROWS_PER_TERM)
        cluster_numbers = np.repeat(np.arange(clusters.sum()), data.sizes[clusters])
        chosen = select_terms(candidates, treatment, cluster_numbers, most, alone(np.arange(0)))
        terms = np.vstack([chosen, candidates.other_lines(chosen)]) if wants_ridge else chosen
        design, centre, scale = candidates.standard_values(terms)
        new_design = (candidates.terms(terms).values_at(*located) - centre[:, None]) / scale[:, None]
        penalties = np.where(np.arange(len(terms)) < len(chosen), _CHOSEN_PENALTY, _OTHERS_PENALTY)
        for is_wanted, term_count in ((wants_sparse, len(chosen)), (wants_ridge, len(terms))):
            if is_wanted:
                coefficients = _logistic(design[:term_count], treatment, penalties[:term_count])
                logits.append(coefficients[0] + coefficients[1:] @ new_design[:term_count])
    if wants_boosting:
        bins = _at_every_other_knot(candidates.bins)
        logits.append(boosted_logits(bins, treatment, _at_every_other_knot(located[0]), _TREES, _RATE))
    return [expit(logit) for logit in logits]


def _at_every_other_knot(bins: Array) -> Array:
    """Return (features, rows) bins as the coarser (rows, features) bins that boosting cuts."""
    return np.ascontiguousarray(bins.T + 1) // 2


def _logistic(design: Array, response: Array, penalties: Array) -> Array:
    """The intercept and the ridge coefficients of a centred (terms, rows) design, by Newton's method."""
    design, penalties = np.vstack([np.ones(len(response)), design]), np.append(1e-6, penalties)
    coefficients = np.zeros(len(design))
    coefficients[0] = np.log(response.mean() / (1 - response.mean()))
    for _ in range(40):
        probability = expit(coefficients @ design)
        weighted = design * np.sqrt(probability * (1 - probability))
        score = design @ (response - probability) - penalties * coefficients
        move = np.linalg.solve(weighted @ weighted.T + np.diag(penalties), score)
        coefficients += move / max(np.abs(move @ design).max() / 4, 1)
        if score @ move < 0.1:
            break
    return coefficients

"""The training data of each nuisance model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.features import covariate_matrix, survival_matrix
from npsaci_r.learners.protocols import TreatmentData
from npsaci_r.learners.response.protocols import ResponseData


@dataclass(frozen=True)
class ModelData:
    """One nuisance model, before it is fitted.

    Attributes:
        role: The field of `Learners` that holds its learner.
        data: What that learner is given.
        name: What diagnostics and messages call it. It is the role, except for a competing event.
        cause: The number of a competing event, counted from 1, which gives it seeds of its own; otherwise 0.
    """

    role: str
    data: Any
    name: str
    cause: int = 0


class TrainingSet:
    """A cohort, divided into the clusters that models are fitted on and those that are held out.

    Args:
        cohort: The data.
        is_held_out: Which clusters are held out, as (clusters,).
        peer_covariates: Whether models see the peers' covariate means and the cluster's size.

    Attributes:
        held_out_clusters: The positions of the held-out clusters.
        held_out_people: The positions of their people.
        in_training: Who is in the other clusters, as (people,).
        outcome_rows: Who among those has an outcome to learn from, as (people,).
    """

    def __init__(self, cohort: Cohort, is_held_out: Array, peer_covariates: bool) -> None:
        self.cohort = cohort
        self.held_out_clusters = np.flatnonzero(is_held_out)
        self.in_training = cohort.per_person(~is_held_out)
        self.held_out_people = np.flatnonzero(~self.in_training)
        self.outcome_rows = self.in_training & cohort.observed
        self._peer_covariates = peer_covariates
        self._features: dict[tuple[str, ...], Array] = {}

    def features(self, role: str) -> Array:
        """Return everyone's exposure and their covariates for a role. Roles with the same covariates share a matrix."""
        covariates = tuple(self.cohort.roles[role])
        if covariates not in self._features:
            self._features[covariates] = survival_matrix(self.cohort, role, self.in_training, self._peer_covariates)
        return self._features[covariates]

    @property
    def has_both_treatments(self) -> bool:
        """Whether the eligible in training are neither all treated nor all untreated."""
        rows = self.in_training & self.cohort.exposure.eligible
        return bool(np.ptp(self.cohort.treatment[rows]) > 0)

    def treatment_model(self) -> ModelData:
        """Return the data of the treatment model H, which learns from the eligible and predicts the held-out people."""
        cohort = self.cohort
        rows = self.in_training & cohort.exposure.eligible
        features = covariate_matrix(cohort, "treatment", self.in_training, self._peer_covariates)
        sizes = np.delete(cohort.exposure.eligible_sizes, self.held_out_clusters)
        data = TreatmentData(features[rows], cohort.treatment[rows], sizes, features[self.held_out_people])
        return ModelData("treatment", data, "treatment")

    def missingness_features(self) -> Array:
        """Return everyone's features in the model of whose outcome is observed."""
        return self.features(self.cohort.outcome.missingness_role)

    def missingness_model(self) -> ModelData:
        """Return the data of the model of whose outcome is observed."""
        cohort = self.cohort
        rows = self.in_training & cohort.analysed
        is_observed = cohort.observed[rows].astype(float)
        data = ResponseData(self.missingness_features()[rows], is_observed, cohort.cluster[rows])
        return ModelData("missing", data, "missing")

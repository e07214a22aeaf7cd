"""What a response learner is given and what it must return."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from npsaci_r.arrays import Array


@dataclass(frozen=True)
class ResponseData:
    """Training rows for the mean of a response."""

    features: Array  # own treatment, the peers' treated share, then covariates
    response: Array
    clusters: Array  # each row's cluster number

    def take(self, rows: Array) -> "ResponseData":
        return ResponseData(self.features[rows], self.response[rows], self.clusters[rows])


class ResponseModel(Protocol):
    def predict(self, features: Array) -> Array:
        """The mean response of each row."""

    def at_every_exposure(self, features: Array, size: int) -> Array:
        """A new array (rows, own treatment, treated peers, 1) of means, for people in clusters of `size`."""


@runtime_checkable
class ResponseLearner(Protocol):
    def fit_response(self, data: ResponseData, seed: int) -> ResponseModel:
        """Return a fitted model of the mean response.

        Args:
            data: The training rows.
            seed: Fixes whatever the fit draws at random.
        """

    def describe(self) -> dict[str, Any]:
        """The learner's `name` and all that decides its fit, as JSON. Results record it; the cache is keyed by it."""

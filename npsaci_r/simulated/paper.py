"""The paper's simulation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammainc

from npsaci_r.arrays import Array
from npsaci_r.messages import InputError, require_whole
from npsaci_r.simulated.design import Covariates, Design


@dataclass(frozen=True)
class PaperDesign(Design):
    """Gamma event and censoring times, ten covariates a person (X1..X10) and five a cluster (Xc1..Xc5).

    The event time's sine term has X2 where the paper prints X1, and the intercept's sd is 0.5: these are what give the
    paper's true values.

    Args:
        clusters: The number of clusters.
        sizes: The least and greatest cluster size, drawn uniformly, or a function of (rng, clusters) that draws them.
        intercept_sd: The standard deviation of the clusters' intercepts in the treatment model.
        spillover: Scales the effect of peers on the event time; 0 removes it.
    """

    clusters: int = 200
    sizes: tuple[int, int] | Callable[[np.random.Generator, int], Array] = (5, 20)
    intercept_sd: float = 0.5
    spillover: float = 1.0
    last_time = 60.0

    def __post_init__(self) -> None:
        require_whole("clusters", self.clusters, 1)
        if not callable(self.sizes) and not (np.shape(self.sizes) == (2,) and 1 <= self.sizes[0] <= self.sizes[1]):
            raise InputError(f"sizes must be (least, greatest), both at least 1, not {self.sizes!r}.")
        if self.intercept_sd < 0 or self.spillover < 0:
            raise InputError("intercept_sd and spillover cannot be negative.")

    def draw_people(self, clusters: int, rng: np.random.Generator) -> tuple[Array, Covariates]:
        if callable(self.sizes):
            sizes = self.sizes(rng, clusters)
        else:
            sizes = rng.integers(self.sizes[0], self.sizes[1] + 1, clusters)
        x: Covariates = {f"X{number}": rng.normal(size=sizes.sum()) for number in range(1, 6)}
        x |= {f"X{number}": rng.integers(2, size=sizes.sum()) for number in range(6, 11)}
        return sizes, x | {f"Xc{number}": np.repeat(rng.normal(size=clusters), sizes) for number in range(1, 6)}

    def treatment_linear(self, x: Covariates) -> Array:
        return (
            -0.1 - 0.2 * x["X1"] + 0.2 * x["X2"] ** 2 + 0.1 * (x["X1"] > 0) * x["X6"] - 0.3 * np.maximum(x["Xc1"], 0.5)
        )

    def frailty(self, x: Covariates, own: Any, peer_share: Any) -> Array:
        # The shape of the gamma event time.
        of_peers = 0.3 * np.sin(np.pi / 2 * peer_share) * x["X2"] ** 2 + 0.1 * own * peer_share
        of_covariates = 0.1 * x["X2"] ** 2 * np.maximum(x["Xc1"], 0.1) + 0.1 * (x["Xc1"] * x["Xc2"] < 0.5)
        return 0.1 + 0.3 * own + self.spillover * of_peers + of_covariates

    def event_risk(self, frailty: Array, time: Array) -> Array:
        return gammainc(frailty, time / 2)

    def draw_events(self, frailty: Array, rng: np.random.Generator) -> Array:
        return rng.gamma(frailty, 2)

    def censoring_shape(self, x: Covariates, own: Array, peer_share: Array) -> Array:
        """Return the shape of each person's gamma censoring time.

        Args:
            x: Each covariate by its name, with one value a person.
            own: Each person's own treatment, 0 or 1.
            peer_share: The treated share of the others in their cluster.
        """
        return (
            0.2 + 0.5 * own + 0.5 * peer_share * x["X2"] ** 2 + 0.1 * np.maximum(x["X1"], 0.1) + 0.1 * (x["Xc2"] < 0.5)
        )

    def draw_censoring(self, x: Covariates, own: Array, peer_share: Array, rng: np.random.Generator) -> Array:
        return rng.gamma(self.censoring_shape(x, own, peer_share), 2)

"""Synthetic cohorts. All but the registry have known true effects, and the columns id, Y (time), D (event) and A."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.simulated.cholera import CholeraDesign
from npsaci_r.simulated.design import Design
from npsaci_r.simulated.outbreak import OutbreakDesign
from npsaci_r.simulated.paper import PaperDesign
from npsaci_r.simulated.registry import draw_registry
from npsaci_r.simulated.vaccine import VaccineDesign, VaccineTrial

__all__ = [
    "CholeraDesign",
    "Design",
    "OutbreakDesign",
    "PaperDesign",
    "VaccineDesign",
    "cholera",
    "outbreak",
    "registry",
    "simulation",
    "trial",
    "vaccine",
]


def simulation(
    clusters: int = 200,
    sizes: tuple[int, int] | Callable[[np.random.Generator, int], Array] = (5, 20),
    intercept_sd: float = 0.5,
    seed: int | None = None,
) -> pd.DataFrame:
    """Return one synthetic data set of the paper's simulation. `PaperDesign(...).truth` gives its true values.

    Args:
        clusters: The number of clusters.
        sizes: The least and greatest cluster size, drawn uniformly, or a function of (rng, clusters) that draws them.
        intercept_sd: The standard deviation of the clusters' intercepts in the treatment model.
        seed: Fixes the draw. None gives another cohort each time.
    """
    return PaperDesign(clusters, sizes, intercept_sd).sample(seed)


def vaccine(clusters: int = 400, seed: int | None = 1) -> pd.DataFrame:
    """Return a small synthetic vaccine study with the covariates age and dist.river. See `VaccineDesign().truth`.

    Args:
        clusters: The number of households.
        seed: Fixes the draw. None gives another cohort each time.
    """
    return VaccineDesign(clusters).sample(seed)


def trial(clusters: int = VaccineTrial.clusters, seed: int | None = 1) -> pd.DataFrame:
    """Return the same vaccine in a synthetic two-stage trial, whose `arm` is "control", "low" (a third) or "high".

    Args:
        clusters: The number of villages.
        seed: Fixes the draw. None gives another cohort each time.
    """
    data = VaccineTrial(clusters).sample(seed)
    return data.assign(arm=np.array(["control", "low", "high"])[data["arm"]])


def cholera(clusters: int = CholeraDesign.clusters, seed: int | None = 1) -> pd.DataFrame:
    """Return a synthetic cohort with the cholera study's published totals and quartiles. See `CholeraDesign().truth`.

    Args:
        clusters: The number of baris, at least 100. The totals are in proportion to it.
        seed: Fixes the draw. None gives another cohort each time.
    """
    return CholeraDesign(clusters).sample(seed)


def outbreak(clusters: int = OutbreakDesign.clusters, seed: int | None = 1) -> pd.DataFrame:
    """Return a synthetic outbreak that passes from person to person, with the covariates child and crowding.

    See `OutbreakDesign().truth`.

    Args:
        clusters: The number of clusters.
        seed: Fixes the draw. None gives another cohort each time.
    """
    return OutbreakDesign(clusters).sample(seed)


def registry(clusters: int = 400, seed: int | None = 1, protection: float = 0.5) -> pd.DataFrame:
    """Return a synthetic registry extract: village, age, infected, and the dates enrolled, vaccinated_on and left_on.

    Args:
        clusters: The number of villages.
        seed: Fixes the draw. None gives another cohort each time.
        protection: The share by which vaccination lowers one's hazard. Full coverage of the village does so too.
    """
    return draw_registry(clusters, seed, protection)

"""The unmeasured confounding to allow for, and the analyses in which that has a meaning."""

import math
from typing import Any

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.features import covariate_matrix
from npsaci_r.messages import InputError, listing, require_grid
from npsaci_r.outcomes import OutcomeColumns
from npsaci_r.study.populations import Target

# Beyond 10 a standard deviation, the ratio's mean would rest on intercepts past the reach of their nodes.
_LARGEST = {"person": 100.0, "cluster": 10.0}
_SEARCHED = {"person": 10.0, "cluster": 4.0}
_NODE_SPACING = 0.35  # on average, in the log of the cluster ratio
_MOST_HELD = 300_000_000  # numbers, so 2.4 GB
_MOST_ROWS = 5_000_000


class Confounding:
    """How far unmeasured causes tie the outcome to uptake. Each ratio is a value or a grid, and 1 means not at all.

    Args:
        person: The mean outcome of those who took treatment over that of those who did not, with the same covariates
            and in the same cluster, had both been treated alike.
        cluster: The same ratio for a cluster with uptake one standard deviation higher than another's.
    """

    def __init__(self, person: Any = 1.0, cluster: Any = 1.0) -> None:
        self.person, self.cluster = _ratios("person", person), _ratios("cluster", cluster)

    def reach(self, name: str) -> float:
        """Tipping points in this ratio are sought between 1 / reach and reach, which takes in its grid."""
        grid = getattr(self, name)
        return float(max(_SEARCHED[name], grid[-1], 1 / grid[0]))

    @property
    def nodes(self) -> Array:
        """Cluster ratios whose logs are Chebyshev points. Results at any other within reach are interpolated."""
        end = math.log(self.reach("cluster"))
        half = math.ceil(end / _NODE_SPACING)
        return np.exp(end * np.sin(np.pi / 2 * np.arange(-half, half + 1) / half))

    @property
    def scored(self) -> Array:
        """Every cluster ratio at which scores are computed, in increasing order."""
        return np.union1d(self.cluster, self.nodes)

    @property
    def varies_cluster(self) -> bool:
        return bool((self.cluster != 1).any())

    def __repr__(self) -> str:
        return f"Confounding(person=[{listing(self.person, 20)}], cluster=[{listing(self.cluster, 20)}])"


def _ratios(name: str, given: Any) -> Array:
    grid, largest = require_grid(f"The {name} ratio of Confounding", given), _LARGEST[name]
    if (outside := (grid < (1 - 1e-12) / largest) | (grid > (1 + 1e-12) * largest)).any():
        raise InputError(
            f"The {name} ratio of Confounding must lie between {1 / largest:g} and {largest:g}, where 1 means no "
            f"confounding, not {listing(grid[outside])}."
        )
    # A grid made by arithmetic may hold 0.9999999999999999 where the user means 1.
    return np.unique(np.where(np.abs(grid - 1) < 1e-12, 1.0, grid))


def require_observational(confounding: Any, design: Any) -> None:
    if not isinstance(confounding, Confounding):
        raise InputError(
            f"confounding must be something like nps.Confounding(person=[0.8, 1.25], cluster=1), not {confounding!r}."
        )
    if design is not None:
        raise InputError(
            f"confounding (--confounding) has no meaning with the randomised design {design!r}: chance alone decided "
            "who was treated. Leave out one of the two."
        )


def require_meaning(confounding: Confounding, cohort: Cohort, outcomes: OutcomeColumns) -> None:
    if cohort.response is not None:
        least = {"The response": cohort.response[cohort.observed].min()}
    else:
        times = np.append(np.unique(cohort.time[cohort.observed]), np.inf)
        least = {f"The outcome {each.name!r}": each.values(times).min() for each in outcomes.outcomes}
    for subject, value in least.items():
        if value < 0:
            raise InputError(
                f"{subject} can be negative (it reaches {value:g}), but confounding (--confounding) is a ratio of mean "
                "outcomes, which then has no meaning. Leave it out, or use an outcome that cannot be negative."
            )
    if confounding.varies_cluster and uptake_variation(cohort) <= 0:
        raise InputError(
            "The cluster ratio of confounding (--confounding) compares clusters by their level of uptake, but these "
            "data show no variation between clusters: given the covariates, their uptake differs no more than chance "
            "would make it. Give the person ratio alone."
        )


def uptake_variation(cohort: Cohort) -> float:
    """A z statistic for members of a cluster being alike in treatment, beyond what their covariates explain."""
    covariates = covariate_matrix(cohort, "treatment", np.ones(len(cohort.treatment), dtype=bool), False)
    standardised = (covariates - covariates.mean(axis=0)) / covariates.std(axis=0)
    excess = cohort.treatment - cohort.treatment.mean()
    excess = excess - standardised @ np.linalg.lstsq(standardised, excess)[0]
    first, second, fourth = (group_sums(excess**power, cohort.sizes) for power in (1, 2, 4))
    variance = 2 * (second**2 - fourth)[cohort.sizes > 1].sum()
    return float((first**2 - second).sum() / np.sqrt(variance)) if variance > 0 else 0.0


def require_room(confounding: Confounding, targets: list[Target], columns: int, clusters: int, splits: int) -> None:
    """One split's scores are held at every cluster ratio, and every split's moments."""
    cells, pairs = columns * sum(len(each.policy.grid) for each in targets), len(confounding.person)
    pairs *= len(confounding.cluster)
    held = (len(confounding.scored) + len(confounding.cluster)) * 9 * clusters + len(confounding.scored) * 168 * splits
    most = min(_MOST_HELD // held, _MOST_ROWS // (7 * pairs))
    if cells > most:
        raise InputError(
            f"With confounding (--confounding) at {pairs:,} pairs of ratios, {cells:,} combinations of policy value, "
            f"time and subgroup are too many for {clusters:,} clusters; the limit is {most:,}. Ask for the few that "
            "matter in a call of their own. With one cache, no model is fitted twice."
        )

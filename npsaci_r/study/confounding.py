"""The unmeasured confounding to allow for, and the analyses in which that has a meaning."""

import math
from typing import Any

import numpy as np

from npsaci_r.arrays import Array, group_sums
from npsaci_r.data.cohort import Cohort
from npsaci_r.data.features import covariate_matrix
from npsaci_r.messages import InputError, listing, require_grid
from npsaci_r.study.populations import Target
from npsaci_r.text import Text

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
        self.person = _ratios("person", person)
        self.cluster = _ratios("cluster", cluster)

    def reach(self, name: str) -> float:
        """Tipping points in this ratio are sought between 1 / reach and reach, which takes in its grid.

        Args:
            name: Which ratio: "person" or "cluster".
        """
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
        """Whether any cluster ratio other than 1 is asked about."""
        return bool((self.cluster != 1).any())

    def __repr__(self) -> str:
        return f"Confounding(person=[{listing(self.person, 20)}], cluster=[{listing(self.cluster, 20)}])"


def _ratios(name: str, given: Any) -> Array:
    grid = require_grid(f"The {name} ratio of Confounding", given)
    largest = _LARGEST[name]
    outside = (grid < (1 - 1e-12) / largest) | (grid > (1 + 1e-12) * largest)
    if outside.any():
        raise InputError(
            f"The {name} ratio of Confounding must lie between {1 / largest:g} and {largest:g}, where 1 means no "
            f"confounding, not {listing(grid[outside])}."
        )
    # A grid made by arithmetic may hold 0.9999999999999999 where the user means 1.
    return np.unique(np.where(np.abs(grid - 1) < 1e-12, 1.0, grid))


def require_observational(confounding: Any, design: Any) -> None:
    """Refuse a `confounding` that is no Confounding, or that comes with a randomised `design`."""
    if not isinstance(confounding, Confounding):
        template = (
            "confounding must be something like `nps.Confounding(person=[0.8, 1.25], cluster=1)`, not {confounding!r}."
        )
        raise InputError(Text(template, confounding=confounding))
    if design is not None:
        template = (
            "confounding (--confounding) has no meaning with the randomised design `{design!r}`: chance alone decided "
            "who was treated. Leave out one of the two."
        )
        raise InputError(Text(template, design=design))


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
    """Refuse a grid that is too large. One split's scores are held at every cluster ratio, and every split's moments.

    Args:
        confounding: The grids of ratios.
        targets: The pairs of a population and a policy.
        columns: The number of outcome columns.
        clusters: The number of clusters.
        splits: The likely number of splits.
    """
    cells = columns * sum(len(target.policy.grid) for target in targets)
    pairs = len(confounding.person) * len(confounding.cluster)
    scores_a_cell = (len(confounding.scored) + len(confounding.cluster)) * 9 * clusters
    moments_a_cell = len(confounding.scored) * 168 * splits
    most = min(_MOST_HELD // (scores_a_cell + moments_a_cell), _MOST_ROWS // (7 * pairs))
    if cells > most:
        raise InputError(
            Text(
                "With confounding (--confounding) at {pairs:,} pairs of ratios, {cells:,} combinations of policy "
                "value, time and subgroup are too many for {clusters:,} clusters; the limit is {most:,}. Ask for the "
                "few that matter in a call of their own. With one cache, no model is fitted twice.",
                pairs=pairs,
                cells=cells,
                clusters=clusters,
                most=most,
            )
        )

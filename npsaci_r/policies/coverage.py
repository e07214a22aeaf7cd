"""Which policies have coverages for their values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from npsaci_r.arrays import Array


def varies_coverage(described: Mapping[str, Any]) -> bool:
    """Return whether a policy has several values, each of which stands for the share that it treats.

    Args:
        described: What `Policy.describe` gave, which a saved result holds too.
    """
    if len(described["grid"]) < 2:
        return False
    if "coverage" in described:  # a trial's arms, which say nothing of coverage if they treat all or none
        return any(0 < share < 1 for share in described["coverage"])
    return described["symbol"] in ("alpha", "coverage") or described.get("kind") == "AllOrNone"


def coverages_at(described: Mapping[str, Any], thetas: Array) -> Array:
    """Return the share that is treated at some of a policy's values. A trial's arms may be numbered in any way.

    Args:
        described: What `Policy.describe` gave, for a policy that `varies_coverage`.
        thetas: Values of its grid.
    """
    if "coverage" not in described:
        return thetas
    positions = np.abs(thetas[:, None] - np.array(described["grid"])).argmin(axis=1)
    return np.array(described["coverage"], dtype=float)[positions]

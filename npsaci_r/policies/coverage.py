"""Which policies have coverages for their values."""

from collections.abc import Mapping
from typing import Any


def varies_coverage(described: Mapping[str, Any]) -> bool:
    """Return whether a policy has several values, each of which is the share that it treats.

    Args:
        described: What `Policy.describe` gave, which a saved result holds too.
    """
    if len(described["grid"]) < 2:
        return False
    if "coverage" in described:  # a trial's arms, which say nothing of coverage if they treat all or none
        return any(0 < share < 1 for share in described["coverage"])
    return described["symbol"] in ("alpha", "coverage") or described.get("kind") == "AllOrNone"

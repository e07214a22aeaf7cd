"""What the scenarios share."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import npsaci_r as nps
from npsaci_r.arrays import Array, starts_of

Row = dict[str, Any]
Scenario = Callable[[np.random.Generator], list[Row]]


def fit(data: pd.DataFrame, rng: np.random.Generator, **options: Any) -> nps.Result:
    """Native learners, 2 folds and 1 split. No band is studied here, so the bootstrap is short."""
    usual = {"cluster": "id", "treatment": "A", "learners": "native", "folds": 2, "bootstrap": 100, "progress": False}
    usual |= {} if "response" in options else {"time": "Y", "event": "D"}
    return nps.estimate(data, **usual | {"seed": int(rng.integers(2**31))} | options)  # type: ignore[arg-type]


def row(table: pd.DataFrame, estimand: str, position: int, truth: float, label: str | None = None) -> Row:
    """For the estimand's row at this position among the policy's values."""
    at = np.flatnonzero(table["estimand"].to_numpy() == estimand)[position]
    return {"estimand": label or estimand, "truth": truth} | {
        name: table[name].iat[at] for name in ("est", "PCL", "PCU")
    }


def fixed_counts(shares: Array, sizes: Array, rng: np.random.Generator) -> Array:
    """In each cluster, the whole number nearest to its share is treated."""
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    places = np.lexsort((rng.random(len(cluster)), cluster)) - starts_of(sizes)[cluster]
    return (places < np.round(shares * sizes)[cluster]) * 1


def peer_share(treated: Array, cluster: Array) -> Array:
    return (np.bincount(cluster, treated)[cluster] - treated) / np.maximum(np.bincount(cluster)[cluster] - 1, 1)

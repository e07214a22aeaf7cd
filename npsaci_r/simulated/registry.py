"""A synthetic extract from a registry: dates, and a campaign that reaches people during follow-up."""

import numpy as np
import pandas as pd
from scipy.special import expit

from npsaci_r.arrays import group_sums

_DAYS = 365


def draw_registry(clusters: int, seed: int | None, protection: float) -> pd.DataFrame:
    """Return the cohort of `datasets.registry`.

    Villages differ in an unrecorded frailty, which uptake ignores. No one is vaccinated once they have left.
    """
    rng = np.random.default_rng(seed)
    sizes = rng.integers(6, 15, clusters)
    village = np.repeat(np.arange(clusters), sizes)
    age = rng.integers(1, 80, len(village))
    willing = rng.random(len(age)) < expit(0.3 + (age - 40) / 50 + rng.normal(0, 0.8, clusters)[village])
    dosed = np.where(willing, np.ceil(rng.uniform(0, 45, clusters)[village] + rng.exponential(15, len(age))), np.inf)
    hazard = 0.0011 * rng.gamma(2, 0.5, clusters)[village] * np.exp((age - 40) / 80)
    last = np.minimum(np.ceil(rng.exponential(1500, len(age))), _DAYS)
    resistance = rng.exponential(size=len(age))
    infected = np.full(len(age), np.inf)
    exposure = np.zeros(len(age))
    for day in range(1, _DAYS + 1):
        covered = (dosed < day) & (dosed < infected)
        coverage = (group_sums(covered.astype(int), sizes) / sizes)[village]
        exposure += hazard * (1 - protection * covered) * (1 - protection * coverage)
        infected[np.isinf(infected) & (exposure > resistance)] = day
    enrolled = pd.Timestamp("2021-01-04") + pd.to_timedelta(rng.integers(60, size=clusters)[village], "D")
    days = np.minimum(infected, last)

    def dates(offsets: np.ndarray) -> pd.Index:
        return (enrolled + pd.to_timedelta(offsets, "D")).strftime("%Y-%m-%d")

    timeline = {
        "enrolled": dates(np.zeros(len(days))),
        "vaccinated_on": dates(np.where(dosed < days, dosed, np.nan)),
        "left_on": dates(days),
    }
    return pd.DataFrame({"village": village + 1, "age": age, **timeline, "infected": (infected <= last).astype(int)})

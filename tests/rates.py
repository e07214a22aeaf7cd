"""Synthetic data with events over time at risk, which the tests of rates share."""

import contextlib
import io
import warnings

import numpy as np
import pandas as pd

import npsaci_r as nps


def count_trial(clusters=16, size=8, rate=1.5, seed=0):
    """Return a cluster-randomised trial in which treatment halves the rate and lengthens the time at risk."""
    rng = np.random.default_rng(seed)
    village = np.repeat(np.arange(clusters), size)
    treated = village % 2
    age = rng.normal(size=len(village))
    years = rng.uniform(0.2, 1 + treated).round(2)
    episodes = rng.poisson(rate * 0.5**treated * np.exp(0.3 * age) * years)
    columns = {"village": village, "A": treated, "age": age, "years": years, "episodes": episodes}
    return pd.DataFrame(columns).assign(sex=np.arange(len(village)) % 2)


def as_intervals(people):
    """Return start-stop rows with the same events and time. The last of each person's rows follows a gap of 0.5."""
    rows = people.rename_axis("child").reset_index()
    rows = rows.loc[rows.index.repeat(rows["episodes"] + 1)]
    number = rows.groupby("child").cumcount()
    length = rows["years"] / (rows["episodes"] + 1)
    is_last = number == rows["episodes"]
    start = number * length + 0.5 * is_last
    rows = rows.assign(tstart=start, tstop=start + length, ill=(~is_last).astype(int))
    return rows.drop(columns=["episodes", "years"]).reset_index(drop=True)


def fit(data, **options):
    """Return a quick and silent analysis, by default of a cluster-randomised trial."""
    usual = {"cluster": "village", "treatment": "A", "design": nps.ClusterRandomized()}
    quick = {"learners": "native", "folds": 2, "bootstrap": 100, "seed": 1}
    with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore", nps.NpsaciWarning)
        return nps.estimate(data, **usual | quick | options)


COUNTS = {"response": "episodes", "person_time": "years"}
INTERVALS = {"start": "tstart", "time": "tstop", "event": "ill", "person": "child"}

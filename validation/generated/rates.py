"""Rates, people who are not at risk, and rows that are not people."""

from functools import partial

import numpy as np
import pandas as pd

import npsaci_r as nps
from validation.generated.outcomes import TAUS, risk
from validation.generated.study import Study

_MOMENT = 1 / 1024  # times are multiples of this, so that their sums are exact


def of_a_count(study: Study) -> None:
    """Give the episodes a time at risk, which is shorter where the risk is high, and so depends on treatment."""
    years = (3 - 1.2 * risk(study)) * study.rng.uniform(0.5, 1.5, study.size)
    study.data["years"] = np.round(years / _MOMENT) * _MOMENT
    study.use(person_time="years")
    study.time_scale = lambda tau: (3, -1.2)


def of_a_censored_time(study: Study) -> None:
    """Ask for the rate up to each time, in place of the risk."""
    study.options["outcome"] = nps.Rate(TAUS)

    def time_scale(tau: float) -> tuple[float, float]:
        intercept, slope = study.scale("RMST", tau)
        return intercept - study.landmark, slope

    study.time_scale = time_scale


def index_cases(study: Study) -> None:
    """Make the first person of each cluster, unless alone, an index case. They are all ill, and are in no mean."""
    is_index = (study.place == 0) & (np.bincount(study.cluster)[study.cluster] > 1)
    study.data["contact"] = ~is_index
    study.data.loc[is_index, study.data.columns.intersection(["ill", "score"])] = 1
    study.present &= ~is_index
    study.use(at_risk="contact")


def start_stop_rows(study: Study) -> None:
    """Write a row for each episode, and one for the rest of a person's time, with a gap before each."""
    del study.options["response"], study.options["person_time"]
    study.use(start="tstart", time="tstop", event="ill", person="person")
    study.rewrite = _as_intervals


def _as_intervals(people: pd.DataFrame) -> pd.DataFrame:
    people = people.reset_index(drop=True)
    rows = people.loc[people.index.repeat(people["score"].fillna(0).astype(int) + 1)]
    number = rows.groupby(level=0).cumcount()
    is_episode = number < rows["score"]
    length = (rows["years"] - number * _MOMENT).mask(is_episode, _MOMENT)
    ill = is_episode.astype(float).where(rows["score"].notna())
    return rows.assign(tstart=number / 8, tstop=number / 8 + length, ill=ill).drop(columns=["score", "years"])


def counted_rows(study: Study) -> None:
    """Write one row for all who are alike in the columns that the analysis uses."""
    study.use(out_of="tested")
    study.rewrite = partial(_as_counts, unused=["person", "age", "altitude"])


def _as_counts(people: pd.DataFrame, unused: list[str]) -> pd.DataFrame:
    alike = people.drop(columns=[*unused, "ill"]).assign(is_blank=people["ill"].isna())
    groups = people["ill"].groupby([alike[name] for name in alike], dropna=False)
    counts = pd.DataFrame({"ill": groups.sum(min_count=1), "tested": groups.size()})
    return counts.reset_index().drop(columns="is_blank")

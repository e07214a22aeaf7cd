"""What real studies lose: follow-up, outcomes, covariates and whole clusters."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from validation.generated.outcomes import OUTCOME_COLUMNS
from validation.generated.study import Array, Study

Part = Callable[[Study], Array]  # marks some of a study's people


def everyone(study: Study) -> Array:
    return np.ones(study.size, dtype=bool)


def treated(study: Study) -> Array:
    return study.assigned


def one_arm(study: Study) -> Array:
    """Mark the clusters of the most treated arm. Where clusters have no arms, mark the treated."""
    if study.has_named_arms:
        return study.dose == 1
    if "arm" in study.data:
        return study.data["arm"].to_numpy() == study.data["vaccine"].groupby(study.data["arm"]).mean().idxmax()
    if study.choices["design"] == "cluster-randomised":
        return np.bincount(study.cluster, study.assigned)[study.cluster] > 0
    return study.assigned


def old(study: Study) -> Array:
    return study.data["age"].to_numpy() > 40


def one_site(study: Study) -> Array:
    return study.site == 1


def one_subgroup(study: Study) -> Array:
    return study.group == study.group.max()


def eligible(study: Study) -> Array:
    return study.eligible


def ineligible(study: Study) -> Array:
    return ~study.eligible


def refusers(study: Study) -> Array:
    return study.assigned & ~study.complies


def in_one_arm(part: Part) -> Part:
    """Return the part that marks the same people in one arm only, so that ignoring their loss feigns an effect."""
    return lambda study: part(study) & one_arm(study)


def _lost(study: Study, part: Part | None) -> Array:
    """Draw who is lost: a fifth at random, or most of one part and a tenth of the rest."""
    if part is None:
        return study.happens(0.2)
    return study.happens(np.where(part(study), 0.7, 0.1))


def _censor(study: Study, day: Array) -> None:
    day = np.ceil(day / study.step) * study.step
    is_censored = day < study.data["days"].to_numpy()
    study.data.loc[is_censored, "days"] = day[is_censored]
    study.data.loc[is_censored, "ill"] = 0
    study.is_case = study.is_case & ~is_censored


def _blank(study: Study, rows: Array) -> None:
    """Blank outcomes. With a landmark the day of exit stays, since it shows who was still at risk."""
    columns = ["ill"] if study.landmark else OUTCOME_COLUMNS
    study.data.loc[rows, study.data.columns.intersection(columns)] = np.nan
    study.observed &= ~rows


def lose_to_follow_up(study: Study, part: Part | None) -> None:
    """Censor people at a steady rate, which is ten times as high in one part."""
    rate = np.full(study.size, 1 / 1000) if part is None else np.where(part(study), 1 / 200, 1 / 2000)
    _censor(study, study.landmark + np.ceil(study.rng.exponential(1 / rate)))


def miss_outcomes(study: Study, part: Part | None, handling: str = "adjust") -> None:
    """Blank some outcomes, and ask for them to be adjusted for or dropped."""
    _blank(study, _lost(study, part))
    study.options["missing"] = handling
    if handling == "drop":
        study.present &= study.observed


def miss_whole_clusters(study: Study) -> None:
    """Blank every outcome in a tenth of the clusters, as when their forms are lost."""
    _blank(study, (study.rng.random(study.cluster_count) < 0.1)[study.cluster])
    study.options["missing"] = "adjust"


def miss_exits(study: Study) -> None:
    """With a landmark, blank the day of exit too, so that no one knows whether those people reached the landmark."""
    miss_outcomes(study, in_one_arm(old))
    study.data.loc[~study.observed, "days"] = np.nan
    study.present &= study.observed


def end_follow_up_early(study: Study, part: Part) -> None:
    """End everyone's follow-up in one part at about day 200, between the two times asked for."""
    _censor(study, np.where(part(study), study.rng.integers(190, 211, study.size), np.inf))


def never_measure(study: Study, part: Part) -> None:
    """Blank every outcome in one part, and ask for missing outcomes to be adjusted for."""
    _blank(study, part(study))
    study.options["missing"] = "adjust"


def gaps_in_a_covariate(study: Study, among_the_lost: bool) -> None:
    """Add a covariate that predicts nothing and has gaps: at random, or in nearly all who lack an outcome."""
    probability = np.where(study.observed, 0.01, 0.95) if among_the_lost else 0.15
    study.add_covariate("bmi", np.where(study.happens(probability), np.nan, study.rng.normal(24, 3, study.size)))
    handling = study.options.get("missing")
    study.options["missing"] = f"impute+{handling}" if handling else "impute"


def lose_a_cluster(study: Study) -> None:
    """Remove one cluster of a matched pair, which leaves its partner with nothing to be compared with."""
    study.present &= study.cluster != 0
    study.compared &= study.site != 0
    study.data = study.data[study.data["village"] != study.data["village"].min()]


def impute(study: Study, numbering: str, is_declared: bool = True) -> None:
    """Stack two imputations of a covariate that predicts nothing, below the original data as mice does."""
    rows = len(study.data)
    original = np.where(study.rng.random(rows) < 0.2, np.nan, study.rng.normal(6, 2, rows))
    study.add_covariate("schooling", original)
    copies = [study.data.assign(**{numbering: 0})] if is_declared else []
    for number in (1, 2):
        completed = np.where(np.isnan(original), study.rng.normal(6, 2, rows), original)
        copies.append(study.data.assign(**{numbering: number}, schooling=completed))
    study.data = pd.concat(copies, ignore_index=True)
    if is_declared:
        study.use(imputation=numbering)

"""The native forest against rfsrc, each with its defaults: time to fit, and Brier score on held-out clusters."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.stats import sem

import npsaci_r as nps
from npsaci_r.data.build import Columns, build_cohort
from npsaci_r.data.features import survival_matrix
from npsaci_r.data.kaplan_meier import exit_order
from npsaci_r.datasets import CholeraDesign, Design, PaperDesign
from npsaci_r.estimation.fold_diagnostics import BrierScore
from npsaci_r.estimation.scores.residuals import Curves
from npsaci_r.learners.protocols import SurvivalData
from npsaci_r.learners.r.environment import r_environment
from validation.benchmarks.versions import Bench, Row

# A design, and how many of its clusters train the forests: as many as in a fold of the paper's analyses.
_SETTINGS = {"simulation": (PaperDesign(600), 100), "cholera": (CholeraDesign(), 4500)}
_DATA_SETS = 4


def native_against_rfsrc(_: Bench) -> Iterator[Row]:
    r_environment().require(["randomForestSRC"])
    learners = [nps.SurvivalForest(), nps.RandomForestSRC()]
    _measure(learners, PaperDesign(20), 10, "event", 0)  # compiles, and starts R
    for name, (design, training) in _SETTINGS.items():
        for role in ("event", "censoring"):
            measured = [_measure(learners, design, training, role, seed) for seed in range(_DATA_SETS)]
            seconds, brier = np.stack(measured, axis=-1)
            excess = 100 * (brier[0] / brier[1] - 1)
            yield f"{name}, {role}: times faster", seconds[1].sum() / seconds[0].sum(), math.nan
            yield f"{name}, {role}: Brier score above rfsrc's, %", excess.mean(), math.nan
            yield f"{name}, {role}: its standard error", sem(excess), math.nan


def _measure(learners: list[Any], design: Design, training: int, role: str, seed: int) -> list[list[float]]:
    """Each learner's CPU seconds, then each one's Brier score."""
    data = design.sample(seed)
    cohort = build_cohort(data, Columns("id", "Y", "D", "A", list(data.columns[4:])))
    rows = cohort.per_person(cohort.labels.astype(int) <= training)
    features, status = survival_matrix(cohort, role, rows, True), cohort.event == (role == "event")
    order = exit_order(cohort.time[rows], cohort.event[rows])
    seconds, scores = [], []
    for learner in learners:
        began = time.process_time()
        model = learner.fit_survival(SurvivalData(features[rows], cohort.time[rows], order, status[rows]), seed + 1)
        seconds.append(time.process_time() - began)
        brier = BrierScore(cohort.time[~rows], cohort.event[~rows], status[~rows])
        brier.add(cohort.time[~rows], status[~rows], Curves(model.times, model.curves(features[~rows])))
        scores.append(brier.totals[0] / brier.totals[2])
    return [seconds, scores]

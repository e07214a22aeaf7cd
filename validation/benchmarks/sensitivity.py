"""What a 7 by 7 grid of confounding ratios adds to an analysis of the demo's cohort, with its tipping points."""

import statistics
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import npsaci_r as nps
from validation.benchmarks.scale import Row
from validation.cholera import COLUMNS

_REPEATS = 11
_RATIOS = np.geomspace(0.5, 2, 7)
_QUESTIONS = {
    "31 policy values and 12 times": (nps.TypeB(np.arange(30, 61) / 100, 0.45), nps.Risk(np.arange(30, 361, 30))),
    "3 policy values and 2 times": (nps.TypeB([0.3, 0.45, 0.6], 0.45), nps.Risk([180, 360])),
}


def against_a_plain_run() -> Iterator[Row]:
    data, grid = nps.datasets.vaccine(), nps.Confounding(_RATIOS, _RATIOS)

    def seconds(**options: Any) -> float:
        began = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", nps.NpsaciWarning)
            nps.estimate(data, **COLUMNS | options, learners="native", seed=1, progress=False)
        return time.process_time() - began

    for label, (policy, outcome) in _QUESTIONS.items():
        # The first pair compiles, if need be.
        pairs = [
            [seconds(policy=policy, outcome=outcome, confounding=each) for each in (None, grid)]
            for _ in range(_REPEATS + 1)
        ]
        plain, adjusted = map(statistics.median, zip(*pairs[1:], strict=True))
        yield f"{label}: CPU s without confounding=", plain, ""
        yield f"{label}: multiple of that with 49 pairs of ratios", adjusted / plain, "at most 2"

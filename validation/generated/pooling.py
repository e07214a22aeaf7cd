"""Biases too small to show in one study, found by pooling the scores of all that share a level, or a pair of levels."""

import itertools

import numpy as np
import pandas as pd
from scipy.stats import norm

from validation.generated.features import FEATURES
from validation.generated.judge import Verdict

TOLERATED_BIAS = 0.25  # standard errors, which costs a 95% interval under one point of coverage
TOLERATED_MISSES = 0.08
_FAMILYWISE_LEVEL = 0.05
_FEWEST_STUDIES = 10
_LARGEST_SCORE = 4.0  # so that one wild study, which has its own verdict, does not make a cell fail


def _cells(verdicts: list[Verdict]) -> dict[str, np.ndarray]:
    """Return which studies have each level, and each pair of levels of two features."""
    singles = {}
    for feature, levels in FEATURES.items():
        chosen = np.array([verdict.choices.get(feature, levels[0].name) for verdict in verdicts])
        for level in levels:
            if _FEWEST_STUDIES <= (chosen == level.name).sum() < len(verdicts):
                singles[f"{feature}: {level.name}"] = chosen == level.name
    cells = {"all": np.ones(len(verdicts), dtype=bool)} | singles
    for first, second in itertools.combinations(singles, 2):
        if (both := singles[first] & singles[second]).sum() >= _FEWEST_STUDIES:
            cells[f"{first} & {second}"] = both
    return cells


def pooled(verdicts: list[Verdict]) -> pd.DataFrame:
    """Return a test for each cell and kind of estimate, with the most doubtful first.

    A study gives one number of each kind, so the numbers are independent. `mean` is the bias in standard errors, or for
    the kind "misses" the share of intervals that miss. `excess` is how far it lies beyond what is tolerated, in its own
    standard errors. `fails` allows for the number of tests by Bonferroni's rule. `shows` says whether a bias of one
    standard error would be expected to fail.
    """
    verdicts = [verdict for verdict in verdicts if verdict.intervals]
    numbers = pd.DataFrame([verdict.scores for verdict in verdicts]).clip(-_LARGEST_SCORE, _LARGEST_SCORE)
    numbers["misses"] = [verdict.misses / verdict.intervals for verdict in verdicts]
    cells = _cells(verdicts)
    membership = np.array(list(cells.values()), dtype=float)

    tests = []
    for kind, column in numbers.items():
        count = membership @ column.notna().to_numpy(dtype=float)
        values = column.fillna(0).to_numpy()
        mean = membership @ values / np.maximum(count, 1)
        variance = membership @ values**2 / np.maximum(count, 1) - mean**2
        tolerated = TOLERATED_MISSES if kind == "misses" else TOLERATED_BIAS
        # A small cell's own variance may be far too low by chance, so it is never taken below that of all studies.
        error = np.sqrt(np.maximum(variance, column.var(ddof=0)) / np.maximum(count, 1)) + 1e-12
        test = pd.DataFrame({"cell": list(cells), "kind": kind, "studies": count.astype(int), "mean": mean})
        test = test.assign(excess=(np.abs(mean) - tolerated) / error, if_one=(1 - tolerated) / error)
        tests.append(test[test["studies"] >= _FEWEST_STUDIES])
    table = pd.concat(tests, ignore_index=True)
    critical = norm.isf(_FAMILYWISE_LEVEL / 2 / max(len(table), 1))
    table = table.assign(fails=table["excess"] > critical, shows=table.pop("if_one") > critical)
    return table.sort_values("excess", ascending=False, ignore_index=True)

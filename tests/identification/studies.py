"""Small synthetic studies, and the checks' findings in them without any fit."""

import numpy as np
import pandas as pd

import npsaci_r as nps
from npsaci_r.analysis import study_of
from npsaci_r.options import Options
from npsaci_r.text import code_of

RESPONSE = {"cluster": "village", "treatment": "A", "response": "y"}
TIMES = {"cluster": "village", "treatment": "A", "time": "days", "event": "case", "outcome": nps.Risk([100, 360])}
QUICK = {"seed": 1, "folds": 2, "bootstrap": 100}
DESIGNS = {
    "cluster-randomised": {"design": nps.ClusterRandomized()},
    "two-stage": {"design": nps.TwoStage("arm")},
    "blocked": {"design": nps.Blocked()},
    "Bernoulli": {"design": nps.Bernoulli(0.5)},
    "observational": {"policy": nps.TypeB([0.4, 0.6])},
}
_SHARES = {"cluster-randomised": (0, 1), "two-stage": (0.25, 0.75)}


def people(design="cluster-randomised", clusters=20, size=12, seed=0):
    """Treatment lowers `y` by 1, and does nothing to the time of the event. Follow-up ends on day 400."""
    rng = np.random.default_rng(seed)
    village = np.repeat(np.arange(clusters), size)
    count = len(village)
    share = np.array(_SHARES.get(design, (0.5, 0.5)))[village % 2]
    place = rng.permuted(np.tile(np.arange(size), (clusters, 1)), axis=1).ravel()
    treated = rng.random(count) < 0.5 if design in ("Bernoulli", "observational") else place < share * size
    age = rng.normal(40, 10, count).round(1)
    event_day = np.ceil(rng.exponential(600, count))
    columns = {
        "village": village,
        "arm": np.where(village % 2, "high", "low"),
        "site": np.array(["north", "south"])[village // 2 % 2],
        "A": treated.astype(int),
        "age": age,
        "sex": rng.choice(["f", "m"], count),
        "child": (np.arange(count) % 3 == 0).astype(int),
        "y": 120 + age / 20 - treated + rng.normal(size=count),
        "days": np.minimum(event_day, 400),
        "case": (event_day <= 400).astype(int),
    }
    return pd.DataFrame(columns)


def checked(data, **options):
    return study_of(data, Options(**options))


def warning(study, code):
    """Return the one warning with this code, or None."""
    warnings = [notice for notice in (*study.cohort.notices, *study.findings.warnings) if code_of(notice) == code]
    assert len(warnings) <= 1
    return warnings[0] if warnings else None


def codes(result):
    return [code_of(notice) for notice in result.diagnostics.warnings]

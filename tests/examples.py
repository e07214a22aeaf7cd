"""A small result of each kind, for the tests of views and of presentation."""

import functools
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import npsaci_r as nps
from tests.helpers import fit, small_cohort

RESPONSE = {"time": None, "event": None, "outcome": None, "learners": "native", "covariates": ["x1"]}


def _trial():
    """Synthetic: households of four, in which none, one or three are treated."""
    data = small_cohort(90, (4, 4))
    data["arm"] = np.array(["control", "low", "high"])[data["id"] % 3]
    data["A"] = (data.groupby("id").cumcount() < data["arm"].map({"control": 0, "low": 1, "high": 3})).astype(int)
    data["cost"] = 3000 * (data["x1"] + data["A"]) + 500 * data["Y"]
    data["voted"] = (data["cost"] > 3000).astype(int)
    return data.assign(sex=np.where(data["x2"] == 1, "women", "men"))


def in_arms(response, **options):
    return fit(_trial(), **RESPONSE, response=response, design=nps.TwoStage("arm"), policy=nps.AsAssigned(), **options)


def _rare():
    data = small_cohort(300)
    return fit(data.assign(D=data["D"] * (data.index % 12 == 0), Y=np.where(data.index % 12, 9, data["Y"])))


def _gaps(**options):
    """No cluster has more than 70% treated."""
    data = small_cohort(200, (4, 8)).groupby("id").filter(lambda cluster: cluster["A"].mean() <= 0.7)
    return fit(data, policy=nps.TypeB([0.2, 0.3, 0.4, 0.95, 1], 0.3), outcome=nps.Risk([2, 4, 6]), **options)


def _competing():
    data = small_cohort()
    data["D"] = np.where((data["D"] == 1) & (data.index % 4 == 0), 2, data["D"])
    return fit(data, event_value=1, competing_values=[2], outcome=[nps.Risk([3, 6]), nps.RMST(6)])


_EXAMPLES = {
    "several": lambda: fit(
        small_cohort(),
        policy=[nps.TypeB([0.3, 0.6], 0.45), nps.CIPS([0.5, 1, 2]), nps.TPB([0, 0.5])],
        outcome=[nps.Risk([3, 6]), nps.RMST(6), nps.Transformed(np.log1p, 6, "log time")],
    ),
    "rare": _rare,
    "competing": _competing,
    "gaps": _gaps,
    "extrapolated": lambda: _gaps(extrapolate=True),
    "cost": lambda: in_arms("cost"),
    "voted by sex": lambda: in_arms("voted", by="sex", average="people"),
    "many groups": lambda: fit(small_cohort(200).assign(site=lambda data: data.index % 4), by="site"),
    "confounded": lambda: fit(small_cohort(150), confounding=nps.Confounding(person=0.8, cluster=0.8)),
    "released": lambda: nps.load(Path(__file__).parent / "data" / "result-format-1.parquet"),
}
EXAMPLES = list(_EXAMPLES)


@pytest.fixture(scope="session")
def example():
    """A result of each kind by name, fitted once."""
    return functools.cache(lambda name: _EXAMPLES[name]())


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")

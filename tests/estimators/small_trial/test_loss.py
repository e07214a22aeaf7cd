"""Loss that depends on the design must not look like an effect. In these synthetic trials the arms have one outcome."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from tests.helpers import cell


def trial(varies_by, is_censored, size):
    """The arms are copies of each other, but the treated arm loses most of its people of the high-risk kind."""
    rng = np.random.default_rng(1)
    cluster = np.repeat(np.arange(16), size)
    high = cluster % 2 == 0 if varies_by == "stratum" else np.arange(len(cluster)) % 2 == 0
    time = rng.exponential(np.where(high, 0.3, 8))
    control = pd.DataFrame({"id": cluster, "A": 0, "kind": high, "took": 0, "T": time, "left": 2.0})
    lost = high & (rng.random(len(cluster)) < 0.6)
    treated = control.assign(id=cluster + 16, A=1, took=~high * 1, left=np.where(lost, 0.01, 2.0))
    data = pd.concat([control, treated], ignore_index=True)
    if is_censored:
        return data.assign(Y=data[["T", "left"]].min(axis=1), D=data["T"] < data["left"])
    return data.assign(Y=(data["T"] < 1).astype(float).where(data["left"] > 1))


def analyse(data, **options):
    outcome = {"response": "Y", "missing": "adjust"}
    if "D" in data:
        outcome = {"time": "Y", "event": "D", "outcome": nps.Risk(1)}
    options.setdefault("design", nps.ClusterRandomized())
    columns = data.drop(columns=["T", "left"])
    return nps.estimate(columns, cluster="id", treatment="A", seed=1, bootstrap=100, **outcome, **options)


@pytest.mark.parametrize("size", [12, 40], ids=["as a covariate", "as cells"])
@pytest.mark.parametrize("is_censored", [False, True])
@pytest.mark.parametrize("varies_by", ["stratum", "uptake"])
def test_loss_by_stratum_or_uptake_makes_no_effect(varies_by, is_censored, size):
    data = trial(varies_by, is_censored, size)
    options = {"design": nps.ClusterRandomized("kind")} if varies_by == "stratum" else {"uptake": "took"}
    result = analyse(data, **options)
    assert cell(analyse(data).table, "oe", 1)["est"] < -0.12  # the bias of an analysis that is blind to the kind
    assert abs(cell(result.table, "oe", 1)["est"]) < 0.04
    assert result.randomization_test()["p_value"].item() > 0.2


@pytest.mark.parametrize("is_censored", [False, True])
def test_loss_in_one_subgroup_makes_no_effect_in_it(is_censored):
    result = analyse(trial("subgroup", is_censored, 12), by="kind")
    effects = result.table.query("estimand == 'oe' and theta == 1")
    assert len(effects) == 2 and (effects["est"].abs() < 0.06).all()

"""Event times that lack only their time, or only their status."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps


def notices(column, probability_of_blank, missing="adjust"):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"id": np.arange(900) // 30, "A": rng.integers(2, size=900), "x": rng.integers(2, size=900)})
    time = rng.exponential(150 * (1 + data["A"]) * (1 + 4 * data["x"]))
    data["D"] = (time <= 365).astype(float)
    data["Y"] = np.minimum(time, 365)
    data.loc[rng.random(900) < probability_of_blank(data), column] = np.nan
    check = nps.check_data(data, cluster="id", treatment="A", time="Y", event="D", covariates=["x"], missing=missing)
    return " ".join(check.notices) + " ".join(str(check).split())


@pytest.mark.parametrize("missing", ["adjust", "drop"])
@pytest.mark.parametrize(("column", "status"), [("Y", 1), ("Y", 0), ("D", 0)])
def test_blanks_that_depend_on_the_outcome_get_a_warning(column, status, missing):
    assert "not to be missing at random" in notices(column, lambda data: 0.4 * (data["D"] == status), missing)


@pytest.mark.parametrize("column", ["Y", "D"])
def test_blanks_that_a_covariate_explains_get_none(column):
    assert "not to be missing at random" not in notices(column, lambda data: 0.05 + 0.4 * data["x"])


def test_one_person_is_counted_in_the_singular():
    assert "1 of them still counts as a peer" in notices("Y", lambda data: data.index == 0, "drop")

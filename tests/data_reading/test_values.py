"""How columns are read, and what is refused."""

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest

import npsaci_r as nps
from tests.helpers import QUICK, KnownTreatment, Recording, fit, same


@pytest.mark.parametrize(
    ("column", "codes", "options"),
    [
        ("D", (False, True), {}),
        ("D", (1, 2), {}),
        ("D", ("No", " yes"), {}),
        ("D", ("FALSE", "TRUE"), {}),
        ("D", ("well", "cholera"), {"event_value": "cholera"}),
        ("D", (1, 0), {"event_value": 0}),
        ("A", ("n", "Y"), {}),
        ("A", ("placebo", "vaccine"), {"treated_value": "vaccine"}),
        ("A", (2, 1), {"treated_value": "1"}),
    ],
)
@pytest.mark.parametrize("dtype", [None, "category"])
def test_codings_of_status_and_treatment(data, result, column, codes, options, dtype):
    data[column] = pd.Series([codes[value] for value in data[column]], dtype=dtype)
    assert same(fit(data, **options), result)


def test_a_status_of_only_ones_means_all_events(data):
    assert fit(data.assign(D=1)).settings["data"]["events"] == len(data)


@pytest.mark.parametrize(
    "convert",
    [
        lambda data: data.convert_dtypes(),
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        lambda data: data.astype(str),
        lambda data: data.set_index("id"),
        lambda data: data.set_axis([0] * len(data)),
        lambda data: data.to_dict("list"),
        polars.from_pandas,
        pyarrow.Table.from_pandas,
    ],
)
def test_kinds_of_frames(data, result, convert):
    assert same(fit(convert(data)), result)


def test_text_ids_stay_distinct(data):
    ids = data["id"].map(lambda number: f"{number // 2:0{1 + 2 * (number % 2)}}")
    assert fit(data.assign(id=ids)).settings["data"]["clusters"] == 60


def with_value(data, column, value, rows=(2,)):
    return data.assign(**{column: data[column].astype(object).mask(data.index.isin(rows), value)})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda data: with_value(data, "D", 2), {}, "3 levels .* competing risks"),
        (lambda data: with_value(data, "A", 2), {}, "must be binary"),
        (lambda data: data.assign(A=data["A"] + 1), {}, "treated_value"),
        (lambda data: data.assign(D=np.where(data["D"], "ill", "well")), {}, "event_value"),
        (lambda data: data, {"event_value": "ill"}, "never has the value 'ill'"),
        (lambda data: data.assign(A=1), {}, "everyone is treated"),
        (lambda data: with_value(data, "Y", -1), {}, "negative in row 3"),
        (lambda data: with_value(data, "Y", np.inf), {}, "infinite in row 3"),
        (lambda data: with_value(data, "Y", "5+"), {}, r"not a number \('5\+'\) in row 3"),
        (lambda data: data.assign(Y=pd.to_datetime(data["Y"], unit="D")), {}, "holds dates"),
        (lambda data: data.assign(Y="2021-03-04"), {}, "holds dates"),
        (lambda data: data.assign(Y=pd.to_timedelta(data["Y"], unit="D")), {}, "holds durations"),
        (lambda data: with_value(data, "x1", "unknown"), {}, "looks numeric"),
        (lambda data: with_value(data, "x1", np.inf), {}, "'x1' is infinite"),
        (lambda data: with_value(data, "x1", None, (4, 9)), {}, r"'x1' has 2 missing \(rows 5, 10\)"),
        (lambda data: with_value(data, "Y", None), {"missing": "impute"}, "'Y' has 1 missing"),
        (lambda data: with_value(data, "id", ""), {}, "'id' has 1 missing"),
        (lambda data: data, {"time": "y"}, "no column 'y' .* Did you mean 'Y'"),
        (lambda data: data, {"covariates": ["x1", "A"]}, "two roles, treatment and covariate"),
        (lambda data: data.rename(columns={"fold": "x1"}), {}, "2 columns are named 'x1'"),
        (lambda data: data.assign(x2=data.index + 1), {}, "'x2' looks like an id"),
        (lambda data: data.assign(x2="p" + data.index.astype(str)), {}, "'x2' looks like an id"),
        (lambda data: data.assign(x2="b" + data["id"].astype(str)), {}, "one value for each cluster"),
        (lambda data: pd.concat([data] * 12).assign(id=1), {}, "limit on cluster size is 2,000"),
        (lambda data: data.iloc[:0], {}, "no rows"),
        (lambda data: 3, {}, "must be a data frame"),
    ],
)
def test_unusable_values_are_named(data, change, options, message):
    with pytest.raises(nps.InputError, match=message):
        fit(change(data), **options)


def recorded(data, **options):
    events = Recording(QUICK.event)
    learners = nps.Learners(events, QUICK.censoring, KnownTreatment())
    return fit(data, learners=learners, folds="fold", peer_covariates=False, **options), events.given


def test_a_dropped_person_still_counts_as_a_peer(data):
    row = data.index[(data.groupby("id")["A"].transform("size") > 2) & (data["A"] == 1)][0]
    result, given = recorded(with_value(data, "Y", None, [row]), missing="drop")
    _, complete = recorded(data)
    rows, all_rows = ({tuple(each) for fold in folds for each in fold.features} for folds in (given, complete))
    assert rows < all_rows and len(all_rows - rows) == 1
    assert result.settings["data"]["people"] == len(data) - 1
    assert "1 of them still counts as a peer" in repr(result)


def test_imputation_uses_the_training_folds_alone(data):
    _, given = recorded(with_value(data, "x1", None, range(0, 200, 7)), missing="impute")
    for fold in given:
        x1, missing = fold.features[:, 2], fold.features[:, 3] == 1
        assert missing.any()
        np.testing.assert_allclose(x1[missing], x1[~missing].mean())


def test_each_model_has_its_own_covariates(data):
    _, given = recorded(data, covariates={"event": ["x2"], "censoring": [], "treatment": ["x1"]})
    assert given[0].features.shape[1] == 3 and set(given[0].features[:, 2]) == {0, 1}


def test_numbers_can_be_declared_categorical(data):
    codes = data.index % 3
    assert same(fit(data.assign(x2=codes), categorical=["x2"]), fit(data.assign(x2=np.array(["a", "b", "c"])[codes])))

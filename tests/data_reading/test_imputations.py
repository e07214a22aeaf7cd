"""Stacked imputations, as each program writes them, are never counted as people."""

import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r.data.imputations import imputed_frames
from tests.data_reading.study import CLEAN, SOME, read

COPIES = [CLEAN.assign(age=CLEAN["age"].mask(SOME, value)) for value in (None, 30, 40, 50)]


def stacked(name, labels):
    return pd.concat(
        [copy.assign(**{name: label}) for copy, label in zip(COPIES, labels, strict=True)], ignore_index=True
    )


@pytest.mark.parametrize("name", ["X_Imputation_", "X.imp", "X_mi_m", "Imputation_", ".imp", "imp_num"])
@pytest.mark.parametrize("labels", [range(4), ["Original data", "1", "2", "3"], ["Originaldaten", "1", "2", "3"]])
def test_each_programs_column_is_recognised(name, labels):
    data = stacked(name, labels)
    for column in (data[name], data[name].astype("category")):
        with pytest.raises(nps.InputError, match=r"4 copies.*imputation="):
            read(data.assign(**{name: column}), missing="drop")
        frames = imputed_frames(data.assign(**{name: column}), name)
        assert [frame["age"][2] for frame in frames] == [30, 40, 50]


def test_the_original_data_are_not_pooled_under_another_number():
    with pytest.raises(nps.InputError, match=r"Imputation 1 has missing values in age.*Number it 0"):
        imputed_frames(stacked("m", range(1, 5)), "m")


@pytest.mark.parametrize("copies", [1, 40])
def test_a_row_id_is_no_column_of_imputations(copies):
    data = pd.concat([CLEAN] * copies, ignore_index=True)
    with pytest.raises(nps.InputError, match="at most 1,000 imputations"):
        imputed_frames(data.assign(row=data.index + 1), "row")

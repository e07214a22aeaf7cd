"""The same study, written another way, gives the same result, or a message that names the column and the cause.

NPSACI_SEED draws other studies.
"""

import functools
import os
import re

import numpy as np
import pytest

from npsaci_r.data import roles
from tests.data_reading.rewritten import spellings
from tests.data_reading.rewritten.studies import answer, studies
from tests.helpers import run_r

SEED = int(os.environ.get("NPSACI_SEED", "1"))
STUDIES = studies(SEED)
FORMS_OF_KIND = {
    "YesNo": {"yes_no"},
    "Status": {"yes_no"},
    "Number": {"numbers"},
    "YesNoOrNumber": {"yes_no", "numbers"},
    "NumberOrCategory": {"numbers", "labels", "ticks"},
    "Time": {"times", "dates"},
    "Id": {"ids"},
    "Category": {"labels"},
    "NamedArms": {"arms"},
    "Position": {"positions"},
}
OWN_FORMS = {"origin": {"dates"}, "imputation": {"copies"}, "start": {"numbers", "dates"}}


def rewritings():
    for position, ((role, form), study) in enumerate(STUDIES.items()):
        rng = np.random.default_rng([SEED, position])
        for name, rewriting in (*spellings.FORMS[form](study, rng), *spellings.files(study, rng)):
            yield pytest.param((role, form), rewriting, id=f"{role}, {form}: {name}")


@functools.cache
def clean(key):
    return answer(STUDIES[key].frame, STUDIES[key].options)


def agree(given, wanted):
    if given.numbers is None or wanted.numbers is None:
        return given.numbers is wanted.numbers
    return given.numbers.shape == wanted.numbers.shape and np.allclose(
        given.numbers, wanted.numbers, rtol=1e-9, equal_nan=True
    )


def test_every_role_has_a_study_in_each_form_of_its_kind():
    for role, kind in roles.TABLE.items():
        for form in OWN_FORMS.get(role) or FORMS_OF_KIND[type(kind).__name__]:
            assert (role, form) in STUDIES


@pytest.mark.parametrize("key", STUDIES, ids=", ".join)
def test_clean_data_raise_no_warning(key):
    assert clean(key).numbers is not None
    assert clean(key).messages == []


@pytest.mark.parametrize(("key", "rewriting"), list(rewritings()))
def test_it_is_read_as_meant_or_told(key, rewriting, tmp_path):
    study = STUDIES[key]
    data = rewriting.data(tmp_path) if callable(rewriting.data) else rewriting.data
    options = study.options | rewriting.options
    given = answer(data, options)
    meant = clean(key) if rewriting.meant is None else answer(rewriting.meant, study.options)
    blamed = rewriting.blamed or study.column
    told = [text for text in given.messages if re.search(blamed, text) and re.search(rewriting.cause or "^$", text)]
    if not told:
        assert given.numbers is not None, f"refused without the cause: {given.messages}"
        assert agree(given, meant), f"misread, with the messages {given.messages}"
        assert len(given.messages) <= len(meant.messages), f"a false alarm: {given.messages}"
    elif rewriting.cure:
        cured = answer(data, options | rewriting.cure)
        assert agree(cured, meant), f"the advice does not help: {cured.messages}"
        assert len(cured.messages) <= len(meant.messages), f"the advice does not end the warning: {cured.messages}"


@pytest.mark.r
def test_r_classes_of_time_are_read_as_meant(tmp_path):
    for form in ("times", "dates"):
        STUDIES["treatment_time", form].frame.to_csv(tmp_path / f"{form}.csv", index=False, na_rep="NA")
    run_r(
        """times <- read.csv("times.csv"); dates <- read.csv("dates.csv")
        times$days <- as.difftime(times$days, units = "days")
        times$dose_day <- as.difftime(times$dose_day * 24, units = "hours")
        for (name in c("entered", "left", "dosed")) dates[[name]] <- as.POSIXct(dates[[name]], tz = "Europe/Paris")
        saveRDS(times, "times.rds"); saveRDS(dates, "dates.rds")""",
        tmp_path,
    )
    keys = [("treatment_time", "times"), ("treatment_time", "dates")]
    misread = [key for key in keys if not agree(answer(tmp_path / f"{key[1]}.rds", STUDIES[key].options), clean(key))]
    assert misread == []

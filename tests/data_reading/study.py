"""A synthetic study of 149 people in 30 villages with 99 events, and ways to compare what is read from it."""

from pathlib import Path

import numpy as np
import pandas as pd

from npsaci_r.data.build import Columns, build_cohort
from npsaci_r.data.formats.read import as_frame

FILE = Path(__file__).parent / "files" / "synthetic.csv"
CLEAN = pd.read_csv(FILE)
WHOLE = CLEAN.assign(**{name: CLEAN[name].round().astype(int) for name in ("days", "age", "income")})
ROLES = {"cluster": "village", "time": "days", "event": "cholera", "treatment": "vaccinated"}
ROLES["covariates"] = ["age", "occupation", "income"]
SOME = CLEAN.index % 20 == 2


def read(data, **options):
    return build_cohort(as_frame(data), Columns(**ROLES | options))


def changed(column, value, rows=SOME, frame=CLEAN):
    return frame.assign(**{column: frame[column].astype(object).mask(rows, value).infer_objects()})


def alike(cohort, expected):
    for name in ("sizes", "time", "event", "treatment", "analysed"):
        np.testing.assert_array_equal(getattr(cohort, name), getattr(expected, name), err_msg=name)
    for found, wanted in zip(cohort.covariates.values(), expected.covariates.values(), strict=True):
        np.testing.assert_array_equal(found.encoded, wanted.encoded, err_msg=found.name)
    return True


def told(cohort, *words):
    """Whether the cohort has exactly one notice, and it has all the words."""
    assert len(cohort.notices) == 1, cohort.notices
    assert all(word in cohort.notices[0] for word in words), cohort.notices[0]
    return True

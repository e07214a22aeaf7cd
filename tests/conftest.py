import os

import matplotlib
import pytest

from npsaci_r.learners.r.environment import r_environment
from tests.helpers import fit, small_cohort

matplotlib.use("Agg")


def pytest_runtest_setup(item):
    """Skip a test whose R packages are absent, unless NPSACI_REQUIRE_R lists them all: then it fails."""
    for marker in item.iter_markers("r"):
        if problem := r_environment().problem(marker.args):
            required = os.environ.get("NPSACI_REQUIRE_R")
            if required and set(marker.args) <= set(required.split(",")):
                pytest.fail(str(problem))
            pytest.skip(problem.cause)


@pytest.fixture
def data():
    return small_cohort()


@pytest.fixture(scope="session")
def result():
    return fit(small_cohort())

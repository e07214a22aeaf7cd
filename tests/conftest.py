import os

import matplotlib
import pytest

import npsaci_r as nps
from npsaci_r.learners.r.environment import r_environment
from tests.helpers import fit, small_cohort
from validation.benchmarks.from_r import install_r_package

matplotlib.use("Agg")


def pytest_runtest_setup(item):
    """Skip a test whose R packages are absent, unless NPSACI_REQUIRE_R lists them all: then it fails."""
    for marker in item.iter_markers("r"):
        if problem := r_environment().problem(marker.args):
            required = os.environ.get("NPSACI_REQUIRE_R")
            if required and set(marker.args) <= set(required.split(",")):
                pytest.fail(str(problem))
            pytest.skip(problem.cause)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Where every R package is installed, NPSACI_NO_SKIPS makes a skip for any reason a failure."""
    report = yield
    if report.skipped and os.environ.get("NPSACI_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"Skipped: {report.longrepr}"
    return report


@pytest.fixture
def data():
    return small_cohort()


@pytest.fixture(scope="session")
def result():
    return fit(small_cohort())


@pytest.fixture(scope="session")
def r_package_variables(tmp_path_factory):
    """The variables with which R finds the checkout's package. Where NPSACI_REQUIRE_R is set, it must install."""
    try:
        return install_r_package(tmp_path_factory.mktemp("library"))
    except nps.RUnavailableError as error:
        (pytest.fail if os.environ.get("NPSACI_REQUIRE_R") else pytest.skip)(str(error))


@pytest.fixture
def r_package(r_package_variables, monkeypatch):
    for name, value in r_package_variables.items():
        monkeypatch.setenv(name, value)

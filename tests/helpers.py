"""A small synthetic cohort, and quick analyses of it."""

import os
import signal
import subprocess

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import npsaci_r as nps
from npsaci_r.learners.models import Propensity
from npsaci_r.learners.r.environment import find_rscript

COLUMNS = {"cluster": "id", "time": "Y", "event": "D", "treatment": "A", "covariates": ["x1", "x2"]}
QUICK = nps.Learners(nps.SurvivalForest(ntree=8), nps.SurvivalForest(ntree=8), LogisticRegression())
FIT = "fit data.csv --cluster id --time Y --event D --treatment A --covariates x1,x2 --thetas 0.3,0.5,0.7 "
FIT += "--reference 0.5 --taus 3,6 --learners native --folds 2 --seed 1 --bootstrap 200 --out out.csv "


def small_cohort(clusters=60, sizes=(1, 6), seed=0):
    """Whole days with many ties. Whoever is left after day 8 has the event on day 9."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), rng.integers(sizes[0], sizes[1] + 1, clusters))
    x1, x2 = rng.normal(size=len(cluster)).round(3), rng.integers(2, size=len(cluster))
    own = (0.5 * x1 + rng.normal(0, 0.5, clusters)[cluster] + rng.normal(size=len(cluster)) > 0).astype(int)
    event = np.minimum(np.ceil(rng.exponential(6 * np.exp(0.6 * own - 0.4 * x1))), 9)
    censoring = np.ceil(rng.exponential(14, len(cluster)))
    censoring[censoring > 8] = 99
    columns = {"id": cluster, "Y": np.minimum(event, censoring), "D": (event <= censoring).astype(int), "A": own}
    return pd.DataFrame(columns | {"x1": x1, "x2": x2, "fold": cluster % 2})


def fit(data, **options):
    defaults = {"policy": nps.TypeB([0.3, 0.5, 0.7], 0.5), "outcome": nps.Risk([3, 6]), "learners": QUICK}
    return nps.estimate(data, **COLUMNS | defaults | {"folds": 2, "seed": 1, "bootstrap": 200} | options)


def cluster_trial(clusters=16, sizes=(6, 12)):
    """The same people in pairs of clusters, of which one is treated, with a binary response y."""
    data = small_cohort(clusters, sizes).drop(columns="fold")
    chance = np.random.default_rng(1).random(len(data))
    treated = data["id"] % 2
    return data.assign(A=treated, pair=data["id"] // 2, y=(chance < 0.5 - 0.25 * treated).astype(int))


def fit_trial(data, **options):
    defaults = {"cluster": "id", "treatment": "A", "response": "y", "covariates": ["x1"], "seed": 1, "bootstrap": 200}
    return nps.estimate(data, **defaults | {"design": nps.ClusterRandomized()} | options)


def flat(text):
    return " ".join(text.split())


def same(first, second):
    pd.testing.assert_frame_equal(first.table, second.table, check_exact=True)
    return True


def cell(table, estimand, theta, tau=None):
    rows = table[(table["estimand"] == estimand) & np.isclose(table["theta"], theta)]
    (index,) = (rows if tau is None else rows[rows["tau"] == tau]).index
    return table.loc[index]


def warned(result, *words):
    return any(all(word in message for word in words) for message in result.diagnostics.warnings)


def run_r(code, folder=None):
    done = subprocess.run([find_rscript(), "-e", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def require_in_r(package):
    """For a package that only a test uses. Where NPSACI_REQUIRE_R is set, as in CI, its absence is a failure."""
    if run_r(f"cat(requireNamespace('{package}', quietly = TRUE))") != "TRUE":
        (pytest.fail if os.environ.get("NPSACI_REQUIRE_R") else pytest.skip)(f"the R package {package} is missing")


class KnownTreatment:
    """A treatment model that is given, not fitted: linear in the first covariate."""

    def __init__(self, slope=0.5, sd=0.5, link="probit", intercept=0.0):
        self.slope, self.sd, self.link, self.intercept = slope, sd, link, intercept

    def describe(self):
        return {"name": "known", **vars(self)}

    def fit_treatment(self, data, seed):
        return Propensity(self.intercept + self.slope * data.new_features[:, 0], self.link, self.sd)


class Dying(KnownTreatment):
    """Kills its process: every time, or once if it has a file in which to note that."""

    def __init__(self, note=None):
        super().__init__()
        self.note = note

    def fit_treatment(self, data, seed):
        if self.note is not None:
            try:
                os.close(os.open(self.note, os.O_CREAT | os.O_EXCL))
            except FileExistsError:
                return super().fit_treatment(data, seed)
        os.kill(os.getpid(), signal.SIGKILL)


def with_treatment(learner):
    return nps.Learners(QUICK.event, QUICK.censoring, learner)


class Recording:
    """A survival learner that keeps what it was given and what it fitted, fold by fold."""

    def __init__(self, learner):
        self.learner, self.given, self.models = learner, [], []

    def describe(self):
        return self.learner.describe()

    def fit_survival(self, data, seed):
        self.given.append(data)
        self.models.append(self.learner.fit_survival(data, seed))
        return self.models[-1]


def small_trial(shares, clusters=60, sizes=(3, 6), coins=False, seed=0):
    """`small_cohort` with its treatments given arm by arm, a continuous response `Z` and sampling weights `w`."""
    data, rng = small_cohort(clusters, sizes, seed), np.random.default_rng(seed)
    arm, size = np.resize(np.repeat(shares, 2), clusters)[data["id"]], data.groupby("id")["id"].transform("size")
    place = pd.Series(rng.random(len(data))).groupby(data["id"]).rank()
    own = rng.random(len(data)) < arm if coins else place <= np.round(arm * size)
    response = 5 + data["x1"] - own - 2 * arm + rng.normal(size=len(data))
    return data.assign(arm=arm, A=own.astype(int), Z=response, w=rng.integers(1, 5, len(data)))


def fit_response(data, **options):
    return fit(data, **{"time": None, "event": None, "response": "Z", "outcome": None} | options)


class KnownResponse:
    """A regression that is given, not fitted, and is its own model. It lies between 0 and 1."""

    def describe(self):
        return {"name": "known"}

    def fit_response(self, data, seed):
        return self

    def predict(self, features):
        own, share, x1 = features[:, :3].T
        return 1 / (1 + np.exp(0.5 * own + (1 + own) * share**2 - 0.4 * x1))

    def at_every_exposure(self, features, size):
        means = np.empty((len(features), 2, size, 1))
        for own, peers in np.ndindex(2, size):
            exposure = np.tile([own, peers / max(size - 1, 1)], (len(features), 1))
            means[:, own, peers, 0] = self.predict(np.hstack([exposure, features[:, 2:]]))
        return means

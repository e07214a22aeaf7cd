import numpy as np
import pytest
from scipy.special import expit
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesClassifier, GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import npsaci_r as nps
from npsaci_r.estimators.crossfit.nuisance.cache import load_or_fit
from npsaci_r.learners.choice import choose_learners
from npsaci_r.learners.response.in_r import Glm, RegressionForestSRC
from npsaci_r.learners.response.models import RegressionForest
from npsaci_r.learners.response.protocols import ResponseData
from npsaci_r.learners.response.response_stack import ResponseStack

KINDS = ["continuous", "binary", "count", "heavy"]
needs_forest = pytest.mark.r("randomForestSRC")
CHOICES = [
    "native",
    pytest.param("parametric", marks=pytest.mark.r()),
    pytest.param(nps.RandomForestSRC(ntree=10, ntime=5), marks=needs_forest, id="rfsrc"),
    pytest.param(ResponseStack(9, forest=RegressionForestSRC()), marks=needs_forest, id="stacked rfsrc"),
    pytest.param(make_pipeline(StandardScaler(copy=False), RandomForestRegressor(5)), id="pipeline"),
]


def response_learner(choice):
    return choose_learners(nps.Learners(response=choice), ["response"]).response


def draw(kind, clusters=200, size=10, covariates=3, seed=0):
    """Training data in which the square of the first covariate drives treatment and response, and the true means."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), size)
    x = rng.normal(size=(len(cluster), covariates))
    bowl = np.minimum(x[:, 0] ** 2, 6) - 1 if covariates else np.zeros(len(cluster))
    own = rng.random(len(cluster)) < expit(0.7 * bowl)
    share = (np.bincount(cluster, own)[cluster] - own) / max(size - 1, 1)
    linear = 0.5 * bowl - 0.5 * own - 0.6 * share + 0.2 * x[:, 1:3].sum(axis=1)
    mean = {"continuous": linear, "binary": expit(linear)}.get(kind, np.exp(linear))
    response = {
        "continuous": lambda: rng.normal(mean),
        "binary": lambda: rng.random(len(mean)) < mean,
        "count": lambda: rng.poisson(mean),
        "heavy": lambda: mean * rng.lognormal(-0.5, 1, len(mean)),
    }[kind]()
    return ResponseData(np.column_stack([own, share, x]), response.astype(float), cluster), mean


@pytest.mark.parametrize("choice", CHOICES)
@pytest.mark.parametrize("kind", ["binary", "count"])
def test_every_exposure_is_what_predict_gives(choice, kind):
    data, _ = draw(kind, clusters=40)
    model = response_learner(choice).fit_response(data, 1)
    for size in (1, 2, 7):
        rows = data.features[[0, 1, 2, 1]]
        means = model.at_every_exposure(rows, size)
        assert means.shape == (4, 2, size, 1)
        for own, peers in np.ndindex(2, size):
            rows[:, :2] = own, peers / max(size - 1, 1)
            np.testing.assert_allclose(means[:, own, peers, 0], model.predict(rows), atol=1e-12)
        means[:] = np.nan
        assert np.isfinite(model.at_every_exposure(rows, size)).all()


@pytest.mark.parametrize("choice", CHOICES)
def test_a_fit_is_seeded_and_leaves_the_data_alone(choice):
    data, _ = draw("continuous", clusters=30)
    first, second = (response_learner(choice).fit_response(data, 5).predict(data.features) for _ in range(2))
    np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(data.features, draw("continuous", clusters=30)[0].features)


@pytest.mark.parametrize("kind", KINDS)
def test_the_stack_learns_a_smooth_confounder(kind):
    (data, _), (new, truth) = draw(kind, clusters=600), draw(kind, seed=1)
    model = ResponseStack().fit_response(data, 0)
    assert np.mean((model.predict(new.features) - truth) ** 2) < 0.15 * truth.var()
    assert sum(model.member_weights.values()) == pytest.approx(1)


def test_the_forest_gets_the_weight_where_nothing_is_additive():
    data, _ = draw("continuous")
    corner = 3.0 * (data.features[:, 2:5] > 0).all(axis=1)
    data = ResponseData(data.features, corner + np.random.default_rng(0).normal(0, 0.5, len(corner)), data.clusters)
    assert ResponseStack().fit_response(data, 0).member_weights["forest"] > 0.8


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("shift", "scale"), [(1000.0, 0.37), (0.0, 1e9), (3.0, -2.0)])
def test_the_unit_of_the_response_does_not_matter(kind, shift, scale):
    data, _ = draw(kind, clusters=60)
    moved = ResponseData(data.features, shift + scale * data.response, data.clusters)
    plain, other = (ResponseStack().fit_response(each, 2).predict(data.features) for each in (data, moved))
    np.testing.assert_allclose((other - shift) / scale, plain, atol=1e-8)


@pytest.mark.parametrize("choice", CHOICES)
@pytest.mark.parametrize(("clusters", "size", "covariates"), [(1, 3, 0), (2, 1, 2), (3, 2, 8), (12, 10, 0)])
def test_tiny_constant_and_nearly_constant_data(choice, clusters, size, covariates):
    data, _ = draw("continuous", clusters, size, covariates)
    learner, rows = response_learner(choice), len(data.response)
    constant = learner.fit_response(ResponseData(data.features, np.full(rows, 7.0), data.clusters), 0)
    assert (constant.at_every_exposure(data.features, 3) == 7).all()
    for response in (data.response, np.eye(rows)[0]):
        model = learner.fit_response(ResponseData(data.features, response, data.clusters), 0)
        assert np.isfinite(model.at_every_exposure(data.features, 3)).all()


@pytest.mark.parametrize("kind", KINDS)
def test_without_covariates_the_stack_gives_the_arms_means(kind):
    data, _ = draw(kind, size=1, clusters=1000, covariates=0)
    means = ResponseStack().fit_response(data, 0).at_every_exposure(data.features[:1], 1).ravel()
    plain = [data.response[data.features[:, 0] == own].mean() for own in (0, 1)]
    np.testing.assert_allclose(means, plain, atol=0.02 * data.response.std())


@pytest.mark.r()
@pytest.mark.parametrize("kind", ["continuous", "binary"])
def test_glm_agrees_with_scikit_learn(kind):
    data, _ = draw(kind, clusters=40)
    data = ResponseData(data.features, data.response + 1, data.clusters)
    twin = LogisticRegression(C=1e12, tol=1e-10) if kind == "binary" else LinearRegression()
    in_r, other = (response_learner(each).fit_response(data, 0) for each in ("parametric", twin))
    np.testing.assert_allclose(in_r.predict(data.features), other.predict(data.features), atol=1e-5)
    with pytest.raises(nps.InputError, match="poisson family does not suit"):
        Glm("poisson").fit_response(draw("continuous")[0], 0)


@needs_forest
@pytest.mark.parametrize("choice", ["r", "auto"])
def test_learners_in_r_know_their_versions(choice):
    assert set(response_learner(choice).versions) == {"R", "rpy2", "randomForestSRC"}


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        (nps.Coxph(), "Coxph learns censored times"),
        (nps.SurvivalForest(), "SurvivalForest learns censored times"),
        (nps.Glmer(), "Glmer learns treatment"),
        (LinearRegression, "is a class"),
        (LogisticRegression(), "needs a binary response"),
        (make_pipeline(StandardScaler(), LogisticRegression()), "needs a binary response"),
        (LinearSVC(), "needs predict_proba"),
        (StandardScaler(), "needs predict"),
        ("nativ", "Did you mean 'native'"),
        (3, "cannot be the response learner"),
    ],
)
def test_unsuitable_learners_are_refused_by_name(choice, message):
    with pytest.raises(nps.InputError, match=message):
        response_learner(choice).require_suited_to(np.arange(5.0))


@pytest.mark.parametrize(
    ("estimator", "exported"),
    [
        (RandomForestRegressor(10), True),
        (ExtraTreesClassifier(10, min_samples_leaf=3), True),
        (GradientBoostingRegressor(n_estimators=10), True),
        (RandomForestRegressor(10, max_leaf_nodes=20), False),
    ],
)
def test_scikit_learns_trees_as_arrays_predict_what_they_did(estimator, exported):
    data, _ = draw("binary", clusters=40, size=11)
    model = response_learner(estimator).fit_response(data, 4)
    assert isinstance(model, RegressionForest) == exported
    # These shares fall on the splits between the training shares, where rounding decides the side.
    rows = np.array([[own, peers / 20, *data.features[0, 2:]] for own, peers in np.ndindex(2, 21)])
    theirs = clone(estimator).set_params(random_state=4).fit(data.features, data.response)
    expected = theirs.predict_proba(rows)[:, 1] if hasattr(theirs, "predict_proba") else theirs.predict(rows)
    np.testing.assert_allclose(model.at_every_exposure(data.features[:1], 21).ravel(), expected, atol=1e-12)


@pytest.mark.parametrize("choice", ["native", RandomForestRegressor(3), LinearRegression()])
def test_models_of_arrays_are_cached_and_no_others(choice, tmp_path):
    (data, _), path = draw("count", clusters=30), tmp_path / "fit.npz"
    fitted = load_or_fit(path, lambda: (response_learner(choice).fit_response(data, 0), []))[0]
    assert path.exists() != isinstance(choice, LinearRegression)
    if path.exists():
        loaded = load_or_fit(path, pytest.fail)[0]
        np.testing.assert_array_equal(loaded.predict(data.features), fitted.predict(data.features))
        assert getattr(loaded, "member_weights", None) == getattr(fitted, "member_weights", None)

"""Tipping points, the covariates' strength, and a sensitivity analysis on disk and on the command line."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import PoissonRegressor

import npsaci_r as nps
from npsaci_r.cli import main
from npsaci_r.learners.models import Propensity
from npsaci_r.presentation.plots import draw
from tests.helpers import FIT, KnownTreatment, fit, small_cohort

DATA = nps.datasets.vaccine(250).rename(columns={"age": "x1", "dist.river": "x2"})
QUESTION = {"policy": [nps.TypeB([0.3, 0.6], 0.45), nps.TPB(0.4)], "outcome": nps.Risk(360), "splits": 2}
KEYS = ["policy", "outcome", "estimand", "theta", "tau"]


@pytest.fixture(scope="module")
def result():
    return fit(DATA, confounding=nps.Confounding(1.05, 1.05), **QUESTION)


def test_rerunning_at_a_tipping_point_gives_zero(result):
    points = result.tipping_points().query("note == ''")
    assert len(points.groupby(["policy", "varied", "moves"])) == 12
    rerun = fit(DATA, confounding=nps.Confounding(points["person"], points["cluster"]), **QUESTION)
    rows = points.merge(rerun.sensitivity, on=[*KEYS, "person", "cluster"], suffixes=("_before", ""))
    limit = np.where(rows["est_before"] < 0, rows["PCU"], rows["PCL"])
    assert len(rows) == len(points)
    assert (np.abs(np.where(rows["moves"] == "estimate", rows["est"], limit)) / rows["se"]).max() < 0.01


def test_no_less_confounding_tips_an_effect(result):
    ratios = 4 ** np.linspace(-1, 1, 41)
    rows = fit(DATA, confounding=nps.Confounding(ratios, ratios), **QUESTION).sensitivity
    logs = np.log(rows[["person", "cluster"]]).abs()
    ways = {"person": logs["cluster"] == 0, "cluster": logs["person"] == 0, "both": np.isclose(*logs.T.to_numpy())}
    for point in result.tipping_points().itertuples():
        least = np.nan_to_num(np.abs(np.log([point.person, point.cluster])).max(), nan=np.inf)
        own = (rows["policy"] == point.policy) & (rows["estimand"] == point.estimand) & (rows["theta"] == point.theta)
        nearer = rows[own & ways[point.varied] & (logs.max(axis=1) < least - 1e-3)]
        columns = ["est"] if point.moves == "estimate" else ["PCL", "PCU"]
        assert (np.sign(point.est) * nearer[columns] > 0).all(axis=None)


def test_a_missing_tipping_point_says_why(result):
    points = result.tipping_points()
    none = points[points["person"].isna()]
    assert len(none) and none["note"].isin(["none between 0.1 and 10", "none between 0.25 and 4"]).all()
    limits = points.query("moves == 'limit'").merge(result.table, on=KEYS)
    holds_zero = limits["PCL"] * limits["PCU"] <= 0
    assert holds_zero.any() and (holds_zero == (limits["note"] == "the interval already holds 0")).all()
    assert (limits.loc[holds_zero, ["person", "cluster"]] == 1).all(axis=None)


def test_the_range_searched_takes_in_the_grid():
    points = fit(small_cohort(seed=2), confounding=nps.Confounding(person=20, cluster=0.2)).tipping_points()
    assert points.groupby("varied")["searched_to"].first().to_dict() == {"person": 20, "cluster": 5, "both": 5}


def test_an_unsupported_effect_has_no_limits_and_no_tipping_point():
    data = small_cohort(120, (4, 8)).assign(A=lambda rows: rows["A"] * (rows.groupby("id").cumcount() < 2))
    result = fit(data, policy=nps.TypeB([0.15, 0.95]), confounding=nps.Confounding(0.8))
    rows, points = result.sensitivity, result.tipping_points()
    assert result.table["se"].isna().any() and rows["est"].notna().all()
    for column in ("se", "PCL", "UCU"):
        assert (rows[column].isna() == result.table["se"].isna()).all()
    points = points.merge(result.table, on=KEYS)
    assert (points["se"].isna() == points["note"].str.contains("do not support")).all()
    assert points.loc[points["se"].isna(), "person"].isna().all()
    assert "Not supported" in draw(result, "sensitivity", estimands="oe").axes[0].texts[0].get_text()


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".rds"])
def test_it_is_saved_and_loaded(result, tmp_path, suffix):
    result.save(tmp_path / f"result{suffix}")
    loaded = nps.load(tmp_path / f"result{suffix}")
    assert loaded.settings["confounding"] == result.settings["confounding"]
    pd.testing.assert_frame_equal(loaded.sensitivity, result.sensitivity, check_exact=True)
    pd.testing.assert_frame_equal(loaded.tipping_points(), result.tipping_points(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.covariate_strength(), result.covariate_strength(), check_exact=True)


def test_without_confounding_the_error_says_how_to_ask():
    with pytest.raises(nps.InputError, match=r"confounding=nps.Confounding\("):
        fit(small_cohort()).tipping_points()


def test_a_covariates_strength_is_the_confounding_that_leaving_it_out_brings():
    rng = np.random.default_rng(1)
    cluster = np.repeat(np.arange(4000), 5)
    own, place, idle = rng.normal(size=len(cluster)), rng.normal(size=4000)[cluster], rng.normal(size=len(cluster))
    keenness = 0.4 * place + rng.normal(0, 0.5, 4000)[cluster]
    treated = 0.5 * own + keenness + rng.normal(size=len(cluster)) > 0
    spent = rng.poisson(np.exp(1 - 0.4 * own + 0.3 * place - 0.5 * treated))
    data = pd.DataFrame({"id": cluster, "A": treated, "y": spent, "own": own, "place": place, "idle": idle})

    class Known(KnownTreatment):
        def fit_treatment(self, data, seed):
            return Propensity(data.new_features[:, :2] @ [0.5, 0.4], "probit", 0.5)

    options = {"time": None, "event": None, "response": "y", "outcome": None, "covariates": ["own", "place", "idle"]}
    learners = nps.Learners(treatment=Known(), response=PoissonRegressor(alpha=0))
    found = fit(data, learners=learners, confounding=nps.Confounding(), **options).covariate_strength()
    # Compared at the same keenness, takers have higher values of `own`.
    slope = np.linalg.lstsq(np.column_stack([treated, keenness, np.ones(len(own))]), own)[0][0]
    expected = [[np.exp(-0.4 * slope), 1], [1, np.exp(0.3 * 0.4 / np.hypot(0.4, 0.5))], [1, 1]]
    np.testing.assert_allclose(found[["person", "cluster"]], expected, atol=0.02)


def test_the_plots_lines_pass_through_the_tipping_points(result):
    panel = draw(result, "sensitivity", thetas=0.6, estimands="de").axes[0]
    lines = [np.log(each.get_paths()[0].vertices) for each in panel.collections if not each.filled]
    points = result.tipping_points().query("policy == 'TypeB' and estimand == 'de' and theta == 0.6 and note == ''")
    assert set(points["moves"]) == {"estimate", "limit"}
    for point in points.itertuples():
        line = lines[0] if point.moves == "estimate" else np.concatenate(lines[1:])
        assert np.abs(line - np.log([point.person, point.cluster])).max(axis=1).min() < 0.025
    assert {"As strong as x1", "As strong as x2"} < set(panel.get_legend_handles_labels()[1])


def test_the_plot_shows_subgroups_and_says_what_it_cannot_show(result):
    options = {"time": None, "event": None, "response": "Y", "outcome": None, "by": "x2"}
    learners = nps.Learners(treatment=KnownTreatment(0, sd=0), response="native")
    options |= {"covariates": ["x1"], "learners": learners, "confounding": nps.Confounding(0.8)}
    along_person = draw(fit(small_cohort(), **options), "sensitivity")
    assert [each.get_xlabel() for each in along_person.axes] == ["Person ratio"] * 6
    assert draw(result, "sensitivity", thetas=0.3, policy="TypeB").axes[1].get_ylabel() == "Cluster ratio"
    with pytest.raises(nps.InputError, match="shows effects"):
        draw(result, "sensitivity", estimands="mu")


def test_the_flag(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    small_cohort(seed=2).to_csv("data.csv", index=False)
    assert main([*FIT.split(), "--confounding", "person=0.8,1.25", "--confounding", "cluster=0.5:1.5:0.5"]) == 0
    pairs = nps.load("out.csv").sensitivity[["person", "cluster"]].drop_duplicates().to_numpy().tolist()
    assert pairs == [[person, cluster] for person in (0.8, 1.25) for cluster in (0.5, 1, 1.5)]
    for bad, words in (("0.8", "Write --confounding person="), ("persons=2", "Did you mean 'person'")):
        assert main([*FIT.split(), "--confounding", bad]) != 0
        assert words in capsys.readouterr().err

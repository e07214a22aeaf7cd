import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from tests.helpers import KnownResponse, cell, fit, fit_response, same, small_cohort, small_trial, warned

TRIAL = {"design": nps.TwoStage("arm"), "policy": None, "learners": nps.Learners(response=KnownResponse())}


def close(first, second):
    pd.testing.assert_frame_equal(first, second, rtol=1e-9, atol=1e-12)
    return True


def test_equal_sizes_make_people_and_clusters_agree():
    data = small_cohort(60, (4, 4))
    assert close(fit(data, average="people").table, fit(data).table)


def test_unequal_sizes_do_not(data, result):
    assert (fit(data, average="people").table["est"] - result.table["est"]).abs().max() > 0.01


def test_scaling_the_weights_changes_nothing_and_equal_ones_are_none(data, result):
    weights = 1 + data["x1"].abs()
    first, second = (fit(data.assign(w=scale * weights), sample_weight="w") for scale in (1, 1e200))
    assert close(first.table, second.table) and not np.allclose(first.table["est"], result.table["est"])
    assert close(fit(data.assign(w=7), sample_weight="w").table, result.table)


def test_a_weight_of_the_clusters_size_averages_people(data):
    sized = data.assign(w=data.groupby("id")["id"].transform("size"))
    assert close(fit(sized, sample_weight="w").table, fit(data, average="people").table)


def test_a_subgroup_is_a_weight_of_zero_outside_it(data):
    data["sex"] = np.where(data.index % 3, "F", "M")
    options = {"covariates": ["x1", "x2", "sex"], "splits": 2}  # or only `by` would give it to the models
    grouped = fit(data, by="sex", **options).table
    men = fit(data.assign(w=1.0 * (data["sex"] == "M")), sample_weight="w", **options).table
    assert list(grouped["group"].unique()) == ["F", "M"]
    assert close(grouped[grouped["group"] == "M"].drop(columns="group").reset_index(drop=True), men)


def test_subgroups_share_the_fit_of_the_whole(data, tmp_path):
    fit(data, cache=tmp_path)
    fits = set(tmp_path.iterdir())
    fit(data, by="x2", average="people", cache=tmp_path)
    assert set(tmp_path.iterdir()) == fits


def test_differences_between_subgroups_allow_for_shared_clusters():
    data = small_trial([0.3, 0.7], 200)
    data["Z"] += 1.5 * data["A"] * data["x2"] + np.random.default_rng(1).normal(0, 3, 200)[data["id"]]
    result = fit_response(data, by="x2", **TRIAL)
    scores = result.scores().query("theta == 0.3").pivot(index="cluster", columns="group", values="mu")
    paired, row = scores[1] - scores[0], cell(result.subgroup_differences(), "mu", 0.3)
    assert (row["group"], row["versus"]) == (1, 0)
    assert (row["est"], row["se"]) == pytest.approx((paired.mean(), paired.std(ddof=0) / np.sqrt(200)))
    assert row["se"] < 0.9 * np.hypot(*result.table.query("estimand == 'mu' and theta == 0.3")["se"])

    direct, test = cell(result.subgroup_differences(), "de", 0.7), cell(result.subgroup_test(), "de", 0.7)
    assert test["statistic"] == pytest.approx((direct["est"] / direct["se"]) ** 2) and test["df"] == 1
    assert (direct["p_value"] < 0.05) == (direct["PCL"] > 0 or direct["PCU"] < 0)


def test_the_joint_test_finds_one_subgroup_in_three():
    data = small_trial([0.3, 0.7], 300).assign(age=lambda data: np.array(["child", "adult", "old"])[data.index % 3])
    options = TRIAL | {"by": "age", "learners": "native"}
    results = [
        fit_response(data.assign(Z=data["Z"] + gap * data["A"] * (data["age"] == "old")), **options) for gap in (0, 2)
    ]
    p_values = [cell(each.subgroup_test(), "de", 0.3) for each in results]
    assert p_values[0]["df"] == 2 and p_values[0]["p_value"] > 0.01 and p_values[1]["p_value"] < 1e-4


@pytest.mark.parametrize("suffix", ["csv", "parquet", "rds"])
@pytest.mark.parametrize("labels", [(0, 1), (False, True), ("=a", "b")], ids=["numbers", "logical", "text"])
def test_every_table_has_the_groups_and_is_saved(data, tmp_path, suffix, labels):
    result = fit(data.assign(g=np.array(labels)[data["x2"]]), by="g", keep_scores=True, splits=2)
    result.save(tmp_path / f"result.{suffix}")
    loaded = nps.load(tmp_path / f"result.{suffix}")
    views = [
        lambda each: each.table,
        lambda each: each.support,
        lambda each: each.effects("ratio"),
        lambda each: each.monotone(),
        lambda each: each.interference_test(),
        lambda each: each.contrast(("TypeB", 0.7), ("TypeB", 0.3)),
        lambda each: each.diagnostics.weights,
        lambda each: each.diagnostics.spread,
    ]
    for view in views:
        assert set(view(result)["group"]) == set(labels) and close(view(loaded), view(result))
    assert close(loaded.subgroup_differences(), result.subgroup_differences())


def test_row_order_and_workers_change_nothing(data):
    options = {"by": "x2", "average": "people"}
    assert same(fit(data.sample(frac=1, random_state=0), n_jobs=2, **options), fit(data, **options))


def test_a_tiny_subgroup_is_named_and_gets_no_limits(data):
    result = fit(data.assign(g=np.where(data["id"].isin([3, 5, 8]), "rare", "usual")), by="g")
    limits = result.table.groupby("group")["se"].count()
    assert warned(result, "g = rare is tiny") and limits["rare"] == 0 < limits["usual"]
    assert result.subgroup_differences()["se"].isna().all() and result.subgroup_test()["p_value"].isna().all()


def test_what_cannot_be_averaged_is_refused(data, result):
    with pytest.raises(nps.InputError, match="Everyone in group 0 has a sample_weight of 0"):
        fit(data.assign(w=data["x2"]), by="x2", sample_weight="w")
    with pytest.raises(nps.InputError, match="average must be one of clusters, people"):
        fit(data, average="persons")
    with pytest.raises(nps.InputError, match="needs a result estimated with by="):
        result.subgroup_test()

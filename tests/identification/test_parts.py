"""Follow-up that ends early in a part of a study, parts that are never observed, and people without peers."""

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r.text import code_of
from tests.helpers import cell
from tests.identification.studies import DESIGNS, QUICK, RESPONSE, TIMES, checked, codes, people, warning

CLUSTER_RANDOMISED = DESIGNS["cluster-randomised"]


def ended(data, rows, day=180):
    late = rows & (data["days"] > day)
    return data.assign(days=data["days"].mask(late, day), case=data["case"].mask(late, 0))


def with_children(data):
    return data.assign(A=data["A"] * data["child"])


def with_refusers(data):
    return data.assign(took=data["A"] * (data.index % 3 > 0))


# For each part: the data, who is in it, the options, and the column that a warning must name.
PARTS = {
    "arm": (people(), "A == 1", CLUSTER_RANDOMISED, "A"),
    "arm of two stages": (people("two-stage"), "arm == 'high'", DESIGNS["two-stage"], "arm"),
    "the treated": (people("observational", 40), "A == 1", DESIGNS["observational"], "A"),
    "subgroup": (people(), "sex == 'f'", CLUSTER_RANDOMISED | {"by": "sex"}, "sex"),
    "the eligible": (with_children(people()), "child == 1", CLUSTER_RANDOMISED | {"eligible": "child"}, "child"),
    "stratum": (people(), "site == 'north'", {"design": nps.ClusterRandomized(strata="site")}, "site"),
    "stratum of an arm": (people(), "site == 'north' and A == 1", {"design": nps.ClusterRandomized("site")}, "site"),
    "refusers": (with_refusers(people()), "A > took", CLUSTER_RANDOMISED | {"uptake": "took"}, "took"),
}


@pytest.mark.parametrize("part", PARTS)
def test_follow_up_that_ends_early_takes_the_later_intervals(part):
    data, rows, options, column = PARTS[part]
    assert checked(data, **TIMES, **options).findings.warnings == []
    study = checked(ended(data, data.eval(rows)), **TIMES, **options)
    notice = warning(study, "follow-up-ends-early")
    assert (
        f"(column '{column}')" in notice
        and "Use times up to 180" in notice
        and "tau = 360 is beyond follow-up" in notice
    )
    before = checked(data, **TIMES, **options).withheld
    newly = np.concatenate([now.interval & ~then.interval for now, then in zip(study.withheld, before, strict=True)])
    assert newly[..., 1].any() and not newly[..., 0].any()


@pytest.mark.parametrize("clusters", [20, 62])
def test_the_other_arm_and_earlier_times_keep_their_intervals(clusters, tmp_path):
    data = people(clusters=clusters, size=8)
    result = nps.estimate(ended(data, data["A"] == 1), **TIMES, **CLUSTER_RANDOMISED, **QUICK, keep_scores=True)
    result.save(tmp_path / "result.parquet")
    for shown in (result, nps.load(tmp_path / "result.parquet")):
        table = shown.table
        assert cell(table, "oe", 1, 100)["se"] > 0 and cell(table, "mu", 0, 360)["se"] > 0
        assert cell(table, "oe", 1, 360)[["se", "PCL", "PCU"]].isna().all() and np.isnan(
            cell(table, "mu", 1, 360)["se"]
        )
        assert shown.contrast(("AsAssigned", 1), ("AsAssigned", 0))["se"].isna().tolist() == [False, True]
        assert shown.tidy().query("term == 'oe' and theta == 1")["supported"].tolist() == [True, False]
    assert "follow-up-ends-early" in codes(result)


def test_extrapolation_gives_the_interval_back_but_no_support():
    data = people()
    result = nps.estimate(ended(data, data["A"] == 1), **TIMES, **CLUSTER_RANDOMISED, **QUICK, extrapolate=True)
    late = result.tidy().query("term == 'oe' and theta == 1 and tau == 360").squeeze()
    assert late["std.error"] > 0 and not late["supported"] and "follow-up-ends-early" in codes(result)


def test_the_ipcw_estimator_and_imputations_lose_the_same_rows():
    data = people("observational", 40)
    data = ended(data, data["A"] == 1)
    stacked = pd.concat([data.assign(number=1), data.assign(number=2)], ignore_index=True)
    result = nps.ipcw(stacked, **TIMES, **DESIGNS["observational"], imputation="number", bootstrap=100, seed=1)
    rows = result.tidy().query("not reference")
    assert set(rows[rows["std.error"].notna() & (rows["tau"] == 360)]["term"]) == {"mu_0", "se_0"}
    assert rows["supported"].equals(rows["std.error"].notna())


def test_check_data_and_the_sentences_give_the_early_end_as_the_reason():
    data = ended(people(), people()["A"] == 1, 50)
    check = nps.check_data(data, **TIMES, **CLUSTER_RANDOMISED)
    assert "not mu, mu_1, mu_0 at 1 (follow-up ends at time 50" in check.support["AsAssigned, as asked"]
    explanation = " ".join(str(nps.estimate(data, **TIMES, **CLUSTER_RANDOMISED, **QUICK).explain()).split())
    assert "For the mean in treated clusters, follow-up ends at time 50" in explanation


def test_a_time_beyond_everyones_follow_up_gets_one_warning_and_no_interval():
    study = checked(people(), **TIMES | {"outcome": nps.Risk([400, 401])}, **CLUSTER_RANDOMISED)
    (notice,) = study.findings.warnings
    assert "tau = 401 is beyond follow-up" in notice and study.withheld[0].interval[0, 0].tolist() == [False, True]


def test_a_straggler_does_not_prolong_follow_up():
    data = people(size=20)
    straggler = data.query("A == 1 and days == 400").index[0]
    study = checked(ended(data, (data["A"] == 1) & (data.index != straggler)), **TIMES, **CLUSTER_RANDOMISED)
    assert "at time 180" in warning(study, "follow-up-ends-early")


def test_follow_up_does_not_end_early_where_everyone_has_had_the_event():
    data = people().assign(case=1, days=lambda data: data["days"] / (1 + 3 * data["A"]))
    assert warning(checked(data, **TIMES, **CLUSTER_RANDOMISED), "follow-up-ends-early") is None


@pytest.mark.parametrize(
    "options", [{"design": nps.ClusterRandomized(strata="pair")}, CLUSTER_RANDOMISED | {"covariates": ["late"]}]
)
def test_pairs_or_categories_that_end_early_get_a_warning_and_keep_their_intervals(options):
    data = people().assign(pair=lambda data: data["village"] // 2, late=lambda data: data["village"] < 6)
    study = checked(ended(data, data["late"]), **TIMES, **options)
    assert warning(study, "follow-up-is-extrapolated") and not study.withheld[0].interval[:, 0].any()


@pytest.mark.parametrize("part", [*PARTS, "covariate"])
def test_a_part_that_is_never_observed_takes_the_estimate(part):
    data, rows, options, column = PARTS.get(part) or (people(), "sex == 'f'", CLUSTER_RANDOMISED, "sex")
    options = RESPONSE | options | {"missing": "adjust", "covariates": ["sex"]}
    assert checked(data.assign(y=data["y"].mask(data.index % 5 == 0)), **options).findings.warnings == []
    study = checked(data.assign(y=data["y"].mask(data.eval(rows))), **options)
    assert f"(column '{column}')" in warning(study, "part-never-observed")
    assert any(withheld.estimate[:, 0].any() for withheld in study.withheld)


@pytest.mark.parametrize(("clusters", "missing"), [(20, "adjust"), (62, "adjust"), (20, "drop")])
def test_only_the_observed_population_has_estimates(clusters, missing):
    data = with_children(people(clusters=clusters, size=6))
    data["y"] = data["y"].mask(data["child"] == 1)
    result = nps.estimate(data, **RESPONSE, **CLUSTER_RANDOMISED, **QUICK, eligible="child", missing=missing)
    means = result.table.query("estimand == 'mu'").set_index("among")["est"]
    assert means.drop("ineligible").isna().all() and means["ineligible"].between(120, 123).all()
    assert "part-never-observed" in codes(result) and "rarely-observed" not in codes(result)
    assert "no outcome is observed" in result.support.query("among == 'everyone'")["reason"].iloc[0]
    assert "nan" not in f"{result!r} {result.explain()}".lower().split()


def test_the_advice_on_an_unobserved_part_removes_the_warning():
    data = with_children(people()).assign(
        y=lambda data: data["y"].mask(data["child"] == 1), w=lambda data: 1 - data["child"]
    )
    study = checked(data, **RESPONSE, **CLUSTER_RANDOMISED, eligible="child", missing="drop", sample_weight="w")
    assert study.findings.warnings == []


def test_one_lost_cluster_of_a_pair_is_adjusted_for():
    data = people().assign(pair=lambda data: data["village"] // 2, y=lambda data: data["y"].mask(data["village"] == 0))
    study = checked(data, **RESPONSE, design=nps.ClusterRandomized(strata="pair"), missing="adjust")
    assert warning(study, "part-never-observed") is None


@pytest.mark.parametrize("clusters", [20, 62])
def test_a_covariate_that_is_lost_with_the_outcome_is_named(clusters):
    data = people(clusters=clusters, size=8)
    is_lost = np.random.default_rng(2).random(len(data)) < 0.25
    data = data.assign(y=data["y"].mask(is_lost), bmi=(data["age"] / 2).mask(is_lost | (data.index == 3)))
    result = nps.estimate(data, **RESPONSE, **CLUSTER_RANDOMISED, **QUICK, covariates=["bmi"], missing="impute+adjust")
    assert codes(result)[0] == "covariate-lost-with-the-outcome" and "rarely-observed" not in codes(result)
    assert "'bmi'" in result.diagnostics.warnings[0]


def test_a_covariate_that_keeps_the_lost_from_being_adjusted_for_is_named():
    data = people().assign(y=lambda data: data["y"].mask(data.index % 4 == 0))
    options = RESPONSE | CLUSTER_RANDOMISED | {"covariates": ["age"], "missing": "adjust"}
    with_the_outcome = checked(data.assign(age=data["age"].mask(data["y"].isna())), **options)
    assert "60 of the 60 people" in warning(with_the_outcome, "covariate-lost-with-the-outcome")
    assert checked(data.assign(age=data["age"].mask(data.index % 5 == 0)), **options).cohort.notices == ()


def test_a_covariate_that_is_lost_with_follow_up_is_named():
    data = people()
    data = ended(data, data.index % 4 == 0, 30).assign(bmi=data["age"].mask(data.index % 4 == 0))
    options = TIMES | CLUSTER_RANDOMISED | {"covariates": ["bmi"], "missing": "impute"}
    assert warning(checked(data, **options), "covariate-lost-with-the-outcome")
    at_random = data.assign(bmi=data["age"].mask(data.index % 5 == 0))
    assert warning(checked(at_random, **options), "covariate-lost-with-the-outcome") is None


def alone(clusters):
    """Return 100 clusters of 4, of which the first `clusters` keep one person."""
    data = people("observational", 100, 4)
    return data[(data["village"] >= clusters) | (data.index % 4 == 0)]


@pytest.mark.parametrize(
    ("singletons", "words"), [(70, "70 of the 190 people have no peers. They can"), (100, "say nothing of spillover")]
)
def test_people_without_peers_are_counted(singletons, words):
    study = checked(alone(singletons), **RESPONSE, **DESIGNS["observational"])
    assert words in warning(study, "people-without-peers")
    assert study.describe()["peerless_shares"] == [pytest.approx(singletons / 100)]


def test_some_people_without_peers_get_a_note_and_a_few_nothing():
    some, few = (checked(alone(count), **RESPONSE, **DESIGNS["observational"]) for count in (30, 10))
    assert some.findings.warnings == [] and list(map(code_of, some.notes)) == ["people-without-peers"]
    assert few.findings.warnings == few.notes == []


def test_one_eligible_person_a_household_is_no_alarm_where_households_were_randomised():
    study = checked(with_children(people(size=3)), **RESPONSE, **CLUSTER_RANDOMISED, eligible="child")
    assert study.findings.warnings == []


@pytest.mark.parametrize(("clusters", "corrected", "warns"), [(24, True, True), (60, True, False), (60, False, True)])
def test_few_clusters_are_a_warning_only_where_intervals_may_fall_short(clusters, corrected, warns):
    study = checked(people("observational", clusters), **RESPONSE, **DESIGNS["observational"], small_sample=corrected)
    assert bool(warning(study, "few-clusters")) == warns
    assert ("few-clusters" in map(code_of, study.notes)) != warns

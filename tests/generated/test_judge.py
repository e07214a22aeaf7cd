"""The judge can fail: each kind of fault is planted, and found."""

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import npsaci_r as nps
from validation.generated import command, features, judge, outcomes
from validation.generated.pooling import pooled
from validation.generated.scores import normal_score
from validation.generated.shrinking import shrink
from validation.generated.truth import Row, Truth

TRIAL = {"clusters": "28 to 60", "outcome": "continuous", "effect": "direct and spillover"}


def verdict_on(estimate, choices=TRIAL):
    return judge.judge(choices, 1, "none", estimate)


def biased(errors, warning=None):
    """Return an estimator whose overall effect is too high by this many standard errors."""

    def estimate(data, **options):
        options["covariates"] = ["age", "altitude"]
        error = nps.estimate(data, **options).table.query("estimand == 'oe'")["se"].max()
        result = nps.estimate(data.assign(score=data["score"] + errors * error * data["vaccine"]), **options)
        if warning:
            result.diagnostics.warnings.append(warning)
        return result

    return estimate


def test_a_sound_analysis_is_right():
    verdict = verdict_on(nps.estimate)
    assert (verdict.answer, verdict.faults) == (judge.RIGHT, {})
    assert verdict.intervals == 5


@pytest.mark.parametrize("errors", [4, 20])
def test_a_planted_bias_is_a_silent_wrong_number(errors):
    assert verdict_on(biased(errors)).answer == judge.SILENT_WRONG


def test_a_wide_miss_that_does_not_recur_is_put_down_to_chance():
    def unlucky_once(data, **options):
        return (biased(4) if options["seed"] == 1 else nps.estimate)(data, **options)

    verdict = verdict_on(unlucky_once)
    assert verdict.scores["oe"] > 3.29 and verdict.answer == judge.RIGHT


@pytest.mark.parametrize(
    ("warning", "answer"),
    [
        ("There are few clusters.", judge.SILENT_WRONG),
        ("A covariate determines the outcome. Leave it out of covariates=.", judge.SILENT_WRONG),
        ("'chart_review' determines the outcome.", judge.SILENT_WRONG),
        ("'chart_review' determines the outcome. Leave it out of covariates=.", judge.TOLD),
    ],
)
def test_only_a_warning_with_the_column_the_cause_and_the_remedy_excuses(warning, answer):
    assert verdict_on(biased(20, warning), TRIAL | {"covariate copies": "the outcome"}).answer == answer


def test_a_warning_on_a_clean_study_is_a_false_alarm():
    assert list(verdict_on(biased(0, "Is 'age' in years?")).faults) == [judge.FALSE_ALARM]


def test_a_wrong_count_is_a_false_sentence():
    verdict = verdict_on(lambda data, **options: nps.estimate(data[1:], **options))
    assert verdict.failures == [judge.FALSE_SENTENCE]
    assert verdict.faults[judge.FALSE_SENTENCE][0].startswith("numbers_analysed")


@pytest.mark.parametrize(
    ("true", "false", "complaint"),
    [
        ("CI -", "CI -1", "no such row"),
        ("a difference of -", "a difference of ", "do not differ"),
        (").", "), which is inconclusive.", "verdict"),
        ("We analysed", "There were", "nothing matches"),
    ],
)
def test_a_misquoted_finding_is_a_false_sentence(true, false, complaint, monkeypatch):
    explain = nps.Result.explain
    monkeypatch.setattr(nps.Result, "explain", lambda self: str(explain(self)).replace(true, false))
    assert complaint in " ".join(verdict_on(nps.estimate).faults[judge.FALSE_SENTENCE])


def test_a_view_that_stops_is_a_crash_even_if_it_is_new(monkeypatch):
    monkeypatch.setattr(nps.Result, "new_view", lambda self: {}["key"], raising=False)
    assert verdict_on(nps.estimate).faults[judge.CRASH][0].startswith("new_view: KeyError")


def test_an_estimate_may_not_depend_on_how_dates_are_written():
    def misreading(data, **options):
        if "origin" in options:
            data = data.assign(days=data["days"] + np.timedelta64(5, "D"))
        return nps.estimate(data, **options)

    verdict = verdict_on(misreading, TRIAL | {"outcome": "time", "dates": "timestamps"})
    assert "plainly written" in verdict.faults[judge.SILENT_WRONG][0]


def test_errors_with_three_degrees_of_freedom_get_normal_scores():
    reaches = stats.t.isf([0.025, 0.0005, 0.0000005], 3)
    scores = np.abs([normal_score(error, reaches) for error in stats.t.ppf(np.arange(0.5, 4000) / 4000, 3)])
    assert [(scores > z).mean() for z in (1.96, 3.29)] == pytest.approx([0.05, 0.001], rel=0.01)


@pytest.mark.parametrize("bias", [0, 1])
def test_pooling_finds_a_bias_of_one_standard_error_in_a_pair_of_features(bias):
    rng = np.random.default_rng(0)
    verdicts = []
    for seed in range(1500):
        choices = {"uptake": "some refuse"} if rng.random() < 0.2 else {}
        choices |= {"average": "people"} if rng.random() < 0.2 else {}
        score = rng.normal(bias * (len(choices) == 2))
        verdicts.append(judge.Verdict(seed, choices, scores={"oe": score}, intervals=1))
    failing = pooled(verdicts).query("fails")["cell"].tolist()
    assert failing == ["average: people & uptake: some refuse"] * bias


def test_shrinking_keeps_only_what_a_failure_needs():
    wanted = {"censoring": "by uptake", "average": "people"}
    smallest = shrink(features.pick(3, wanted), lambda choices: wanted.items() <= choices.items())
    assert smallest.keys() == {"censoring", "average", "uptake", "outcome"}


@pytest.mark.parametrize("design", ["blocked", "Bernoulli"])
def test_the_truth_is_the_mean_over_many_randomisations(design):
    choices = {"design": design, "clusters": "12 to 24", "strata": "unequal allocation", "peers": "nominations"}
    choices |= {"eligibility": "children", "uptake": "some refuse", "average": "people"}
    study = features.build(choices | {"effect": "direct and spillover"}, 0)
    study.frailty = 1
    assigned = []
    risks = []
    for _ in range(300):
        features.levels_of(study.choices)["design"].build(study)
        assigned.append(study.assigned[study.eligible])
        risks.append(outcomes.risk(study)[study.eligible])
    assigned, risks = np.array(assigned), np.array(risks)
    for estimand, counted in (("mu", np.ones_like(assigned)), ("mu_1", assigned), ("mu_0", ~assigned)):
        simulated = np.average(risks, axis=0, weights=counted).mean()
        assert Truth(study).mean(Row(estimand, 0, "eligible")) == pytest.approx(simulated, abs=5e-4)


def test_a_run_resumes_and_fails_if_a_study_does(tmp_path, monkeypatch):
    judged = []

    def judging(choices, seed, drawing):
        judged.append(seed)
        faults = {judge.CRASH: ["planted"]} if seed == 3 else {}
        return judge.Verdict(seed, features.departures(choices), faults=faults, scores={"oe": 0.1}, intervals=1)

    monkeypatch.setattr(judge, "judge", judging)
    arguments = ["--work", str(tmp_path / "verdicts.jsonl"), "--out", str(tmp_path), "--studies"]
    assert CliRunner().invoke(command.generated, [*arguments, "2"]).exit_code == 0
    with (tmp_path / "verdicts.jsonl").open("a") as file:
        file.write('{"seed": 2, "choices": {}')
    second = CliRunner().invoke(command.generated, [*arguments, "4"])
    assert judged == [0, 1, 2, 3]
    assert second.exit_code == 1 and "seed 3: CRASH: planted" in second.output
    assert sorted(command.recorded(tmp_path / "verdicts.jsonl")) == judged
    assert (tmp_path / "generated.csv").read_text().splitlines()[-1].startswith("all,4,")

"""The sentences are read back as a reader would, and held against the tables."""

import re

import pandas as pd
import pytest

import npsaci_r as nps
from tests.examples import EXAMPLES
from tests.helpers import COLUMNS, cell, fit, flat

NUMBER = r"-?\d[\d,]*(?:\.\d+)?"
SIDES = {"de": ("mu_1", "mu_0"), "oe": ("mu", "mu"), "se_0": ("mu_0", "mu_0"), "se_1": ("mu_1", "mu_1")}
SIDES["te"] = SIDES["de"]
NAMES = {"Mean": "mu", "Direct effect": "de", "Overall effect": "oe", "Total effect": "te"}
NAMES |= {"Spillover if untreated": "se_0", "Spillover if treated": "se_1"}


def blocks(explanation, section="Findings"):
    """Each heading's sentences, by estimand."""
    found = {}
    for block in explanation.partition(f"{section}\n-")[2].split("\n---")[0].split("\n\n"):
        heading, *items = map(flat, block.split("\n- "))
        if items:
            found[heading] = {NAMES.get(name, name): said for name, said in (item.split(". ", 1) for item in items)}
    return found


def assert_shows(text, value):
    decimals = len(text.partition(".")[2])
    assert float(text.replace(",", "")) == pytest.approx(value, abs=0.5001 * 10.0**-decimals)


def check_effect(sentence, row, rows, reference):
    pattern = (
        rf"(?:a difference of|differed from .* by) ({NUMBER})(?= [a-z]| \()(.*?) \(95% CI ({NUMBER}) to ({NUMBER})\)"
    )
    size, unit, low, high = re.search(pattern, sentence).groups()
    per = {" percentage points": 100, " per 1,000": 1000}.get(unit, 1)
    for text, value in ((size, row.est), (low, row.PCL), (high, row.PCU)):
        assert_shows(text, per * value)
    assert ("inconclusive" in sentence.split(" A joint")[0]) == (row.PCL <= 0 <= row.PCU)
    if means := re.search(rf"was ({NUMBER}).*? and ({NUMBER}).*, a difference", sentence):
        thetas = row.theta, row.theta if row.estimand == "de" else reference
        for text, name, theta in zip(means.groups(), SIDES[row.estimand], thetas, strict=True):
            assert_shows(text, per * cell(rows, name, theta)["est"])
    else:
        assert reference not in rows["theta"].to_numpy()


def check_mean(sentence, row):
    mean, unit, low, high = re.search(rf"was ({NUMBER})(.*?) \(95% CI ({NUMBER}) to ({NUMBER})\)", sentence).groups()
    for text, value in ((mean, row.est), (low, row.PCL), (high, row.PCU)):
        assert_shows(text, {"%": 100, " per 1,000": 1000}.get(unit, 1) * value)


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_supported_row_and_no_other_becomes_a_true_sentence(example, name):
    result = example(name)
    table = pd.concat([result.table, result.effects().query("estimand == 'te'")]).merge(result.full_support)
    table = table[table["tau"].isna() | (table["tau"] == table["tau"].max())]
    checked = set()
    for (policy, outcome, theta), at_value in table.groupby(["policy", "outcome", "theta"]):
        said = list(blocks(result.explain(policy, outcome, thetas=theta)).values())
        reference = result.settings["policies"][policy]["reference"]
        for sentences, group in zip(said, result.settings.get("groups") or [None], strict=False):
            own = table[(table["policy"] == policy) & (table["outcome"] == outcome)]
            own = own if group is None else own[own["group"] == group]
            for row in own.loc[own.index.isin(at_value.index)].query("estimand not in ('mu_0', 'mu_1')").itertuples():
                trivial = theta == reference and row.estimand not in ("mu", "de")
                assert (row.estimand in sentences) == (row.supported and not trivial)
                if row.estimand in sentences:
                    checked.add(row.estimand)
                    sentence = sentences[row.estimand]
                    check_mean(sentence, row) if row.estimand == "mu" else check_effect(sentence, row, own, reference)
    assert checked == {"mu", *SIDES} - ({"se_1"} if result.settings.get("design") else set())  # pure controls


@pytest.mark.parametrize("name", EXAMPLES)
def test_nothing_is_called_absent_or_left_as_a_code(example, name):
    text = example(name).explain()
    ours = flat(text)
    for stored in example(name).diagnostics.warnings if name == "released" else []:
        assert stored in ours  # what an earlier release wrote stays as it is
        ours = ours.replace(stored, "")
    assert not re.search(r"no (\w+ )?(effect|difference|evidence)|absent|significan|\bnan\b|None|PCL|TypeB", ours)
    assert max(map(len, text.splitlines())) <= 100 and repr(text) == text


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("several", {"policy": "TypeB", "thetas": 0.6}, "probability of 0.6 differed from that at 0.45 by"),
        ("several", {"policy": "TypeB", "thetas": [0.3, 0.6]}, r"\. The [^.]* of 0.6 differed from that at 0.45 by"),
        ("several", {"policy": "CIPS"}, r"multiplied by 2 and \S+ with the odds of treatment as observed"),
        ("several", {"policy": "TPB"}, r"50% of each cluster treated and \S+ with treatment as observed"),
        ("several", {"outcome": "RMST", "time_unit": "weeks"}, r"survival time up to 6 weeks was [\d.]+ weeks"),
        ("several", {"outcome": "Risk", "taus": 3}, "the risk by time 3 was"),
        ("rare", {}, "per 1,000"),
        ("competing", {}, "cumulative incidence of D = 1 by time 6.*time not lost to D = 1"),
        ("cost", {}, r"two-stage trial.*in the high arm and \S+ in the control arm.*\(25% treated\).*over clusters"),
        ("cost", {}, "do not support the mean if treated.* in the control arm.*no one in that arm is treated"),
        ("voted by sex", {}, "proportion with voted = 1.*where sex = men.*over people"),
        ("gaps", {}, "do not support .* at alpha = 0.95, 1.*[Nn]o confidence interval"),
        ("extrapolated", {}, "rest on extrapolation"),
        ("released", {}, "few clusters.*did not assess support"),
    ],
)
def test_the_comparison_units_and_warnings_are_stated(example, name, options, words):
    assert re.search(words, flat(example(name).explain(**options)).replace(", but", " but"))


def test_by_default_an_extrapolation_is_no_finding(example):
    sentences = flat(str(blocks(example("extrapolated").explain())))
    assert re.search(r"probability of 0.4 and \S+ at 0.3", sentences) and not re.search(
        r"probability of (0\.95|1)\b|joint test", sentences
    )


def test_subgroups_are_compared_as_in_their_tables(example):
    result = example("voted by sex")
    sentence = list(blocks(result.explain(thetas=0.75)).values())[-1]["oe"]
    row = cell(result.subgroup_differences(), "oe", 0.75)
    pattern = rf"sex = (\w+) minus that where sex = (\w+) was ({NUMBER}).*CI ({NUMBER}) to ({NUMBER}); p = ({NUMBER})"
    first, second, *numbers = re.search(pattern, sentence).groups()
    assert (first, second) == (row["group"], row["versus"])
    for text, value in zip(numbers, [*100 * row[["est", "PCL", "PCU"]], row["p_value"]], strict=True):
        assert_shows(text, value)

    result = example("many groups")
    sentence = list(blocks(result.explain()).values())[-1]["de"]
    assert "4 supported subgroups" in sentence
    assert_shows(re.search(rf"p = ({NUMBER})", sentence)[1], cell(result.subgroup_test(), "de", 0.5, 6)["p_value"])


def test_the_joint_test_is_the_test_of_interference(result):
    said = re.search(rf"joint test.*p = ({NUMBER})", next(iter(blocks(result.explain()).values()))["se_0"])[1]
    assert_shows(said, result.interference_test().query("estimand == 'se_0' and tau == 6")["p_value"].item())


def test_tipping_points_are_those_of_their_table(example):
    result, seen = example("confounded"), set()
    said = {theta: blocks(result.explain(thetas=theta), "Unmeasured confounding").popitem()[1] for theta in (0.3, 0.7)}
    for row in result.tipping_points().query("theta != 0.5 and tau == 6").itertuples():
        clause = said[row.theta][row.estimand].split(" Its 95% CI ")[row.moves == "limit"]
        seen.add(row.note[:4])
        if "already" in row.note:
            assert clause == "already includes 0."
        elif row.varied == "both" and not row.note:
            both, person, cluster = re.search(
                rf"({NUMBER}) for both|({NUMBER}) .person. with ({NUMBER})", clause
            ).groups()
            assert_shows(both or person, row.person)
            assert_shows(both or cluster, row.cluster)
        elif not row.note:
            assert_shows(re.search(rf"a {row.varied} ratio of ({NUMBER})", clause)[1], getattr(row, row.varied))
        elif row.varied != "both":
            assert f"any {row.varied} ratio from {row.searched_from:.3g} to {row.searched_to:.3g}" in clause
    assert seen == {"", "none", "the "}


def test_the_methods_follow_the_settings_and_list_what_they_cite(example, data):
    crossed = flat(example("several").explain().split("Methods (a draft)")[1])
    assert (
        "2 folds" in crossed
        and "200 multiplier" in crossed
        and "seed 1" in crossed
        and "x1, x2, peers' mean x1" in crossed
    )
    assert "Tchetgen Tchetgen EJ" in crossed and "120(549)" in crossed and "Chakladar" not in crossed
    weighted = flat(nps.ipcw(data, **COLUMNS, policy=nps.TypeB([0.4, 0.6]), outcome=nps.Risk(3), level=0.9).explain())
    assert "Chakladar S" in weighted and "90% CI" in weighted and "cross-fitted" not in weighted


def test_a_standard_error_of_zero_is_no_certainty(data):
    plain, corrected = (fit(data, outcome=nps.Risk(0.5), small_sample=each).explain() for each in (False, True))
    assert "95% CI" not in next(iter(blocks(plain).values()))["de"]
    assert re.search(r"95% CI -\d.* to \d.*inconclusive", next(iter(blocks(corrected).values()))["de"])


def test_labels_name_things_and_no_code_is_left_in_prose(data):
    labels = {"treatment": "vaccination", "event": "cholera", "cluster": "village", "time": "days"}
    text = flat(fit(data, labels=labels, learners="native").explain().split("References:")[0])
    assert all(words in text for words in ("60 villages", "risk of cholera by 6 days", "vaccination"))
    assert not re.search(r"TypeB|native ensemble|result\.|\b(mu|de|oe|se_0)\b", text)


def test_bad_choices_are_named(result, example):
    with pytest.raises(nps.InputError, match="Did you mean 'TypeB'"):
        result.explain(policy="typeb")
    with pytest.raises(nps.InputError, match="response"):
        example("cost").explain(taus=3)

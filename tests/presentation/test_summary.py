import re

import numpy as np
import pandas as pd
import pytest

import npsaci_r as nps
from npsaci_r.presentation.summary import formatted
from npsaci_r.presentation.words.numbers import fixed
from tests.examples import EXAMPLES, in_arms
from tests.helpers import cell, fit, small_cohort


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_summary_fits_a_screen_and_names_estimands(example, name):
    text = repr(example(name))
    assert len(text.split("\n\nWarnings")[0].splitlines()) <= 40 and max(map(len, text.splitlines())) <= 100
    assert text.splitlines()[1].startswith("People:") and "Direct effect (de)" in text and "nan" not in text


def test_the_summary_shows_the_table(result):
    (line,) = re.findall(r"^Spillover if untreated \(se_0\) +(.*)", repr(result), re.MULTILINE)
    low, high = (100 * cell(result.table, "se_0", theta, 6)[["est", "PCL", "PCU"]] for theta in (0.3, 0.7))
    assert re.split(r"  +", line) == [
        "{:.1f} ({:.1f}, {:.1f})".format(*low),
        "reference",
        "{:.1f} ({:.1f}, {:.1f})".format(*high),
    ]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("cost", r"two-stage trial.*Control arm +Low arm.*\(mu_1\) +unsupported.*Stacks: response \d+%"),
        ("voted by sex", r"over people.*where sex = men.*where sex = women.*Do subgroups differ"),
        ("competing", r"Competing: +\d+ with D = 2.*Cumulative incidence of D = 1"),
        ("gaps", "unsupported under the Type B\\s+policy\\s+at alpha = 0.95, 1"),
        ("many groups", "site = 0.*site = 3"),
    ],
)
def test_the_summary_says_what_is_particular(example, name, words):
    assert re.search(words, repr(example(name)), re.DOTALL)


def test_the_summary_says_what_it_leaves_out():
    data = small_cohort(100).assign(site=lambda data: [f"the clinic in district {row % 14}" for row in data.index])
    text = repr(fit(data, by="site", outcome=nps.Risk(6)))
    assert text.count("\nsite = ") == 12 and "2 more lines" in text and max(map(len, text.splitlines())) <= 100


def test_the_summary_stars_an_extrapolation():
    text = repr(in_arms("voted", extrapolate=True))
    assert (
        re.search(r"^Mean if treated \(mu_1\) +\S+ \(\S+ \S+\)\* [^*]*$", text, re.MULTILINE)
        and "* Unsupported" in text
    )


def test_printed_ratios_and_contrasts_mark_what_is_unsupported(example):
    for result in (example("gaps"), example("extrapolated")):
        ratios = result.effects("ratio")
        marked = formatted(ratios, result)["support"] == "unsupported"
        assert marked.tolist() == (~ratios.merge(result.full_support)["supported"]).tolist() and marked.any()
    assert set(formatted(example("gaps").contrast(("TypeB", 1), ("TypeB", 0.3)))["support"]) == {"unsupported"}
    assert "tau" not in formatted(example("cost").effects())


def test_a_limit_is_not_rounded_to_zero():
    assert [fixed(value, 1) for value in (-0.004, 0.0, -0.0, 0.26)] == ["-0.004", "0.0", "0.0", "0.3"]


@pytest.mark.parametrize("name", EXAMPLES)
def test_tidy_is_the_table_under_brooms_names(example, name):
    result = example(name)
    tidy, table = result.tidy(), result.table
    names = {"term": "estimand", "estimate": "est", "std.error": "se", "conf.low": "PCL", "conf.high": "PCU"}
    assert list(tidy)[:7] == ["term", "estimate", "std.error", "statistic", "conf.low", "conf.high", "p.value"]
    shared = [name for name in table if name not in ("UCL", "UCU")]
    assert (table["est"][tidy["reference"]] == 0).all()
    table = table.assign(**{name: table[name].mask(tidy["reference"]) for name in ("se", "PCL", "PCU")})
    pd.testing.assert_frame_equal(tidy.rename(columns=names)[shared], table[shared])
    assert tidy["supported"].tolist() == table.merge(result.support)["supported"].tolist()
    tested = table["se"] > 0
    assert tidy["p.value"].notna().tolist() == tested.tolist()
    np.testing.assert_allclose(tidy["statistic"][tested], (table["est"] / table["se"])[tested])
    assert ((tidy["p.value"] < 0.05) == (table["PCL"] * table["PCU"] > 0))[tested].all()


def test_a_p_value_is_the_level_at_which_a_limit_is_zero(data, result):
    p = cell(result.tidy().rename(columns={"term": "estimand"}), "de", 0.5, 6)["p.value"]
    row = cell(fit(data, level=1 - p).table, "de", 0.5, 6)
    assert min(abs(row["PCL"]), abs(row["PCU"])) < 1e-6


def test_tidy_ratios_are_those_of_effects_where_they_have_a_meaning(result, example):
    tidy, ratios = result.tidy("ratio"), result.effects("ratio")
    assert tidy["reference"].sum() == 6 and tidy["conf.low"][tidy["reference"]].isna().all()
    tidy, ratios = tidy[~tidy["reference"]], ratios[~tidy["reference"]]
    np.testing.assert_array_equal(tidy[["estimate", "conf.low", "conf.high"]], ratios[["est", "PCL", "PCU"]])
    np.testing.assert_allclose(tidy["statistic"], np.log(ratios["est"]) / ratios["se"])
    with pytest.raises(nps.InputError, match="negative"):
        example("cost").tidy("ratio")


def test_the_effects_have_brooms_names_too(result):
    tidied, effects = result.tidy(effects=True), result.effects("difference")
    assert tidied[["term", "estimate"]].to_numpy().tolist() == effects[["estimand", "est"]].to_numpy().tolist()

"""The table of features. A seed picks one level of each, independently, and they build the study in this order.

A feature's first level is its plainest. It is taken where the level picked cannot go with the others, and a failure is
shrunk towards it. To add a feature or a level, add its entry here.
"""

import re
import zlib
from functools import partial
from typing import Any

import numpy as np
from sklearn.linear_model import LinearRegression, LogisticRegression

import npsaci_r as nps
from validation.generated import designs, losses, mistakes, outcomes, peers, people, rates, writing
from validation.generated.losses import in_one_arm
from validation.generated.study import Cause, Choices, Level, Study

OBSERVATIONAL = ("observational", "observational, clumped")
TWO_ARMS = ("cluster-randomised", "two-stage", "two-stage, independent")
ONE_TREATMENT = (*TWO_ARMS, "three arms", "blocked", "Bernoulli")
TRIALS = (*ONE_TREATMENT, "named arms", "factorial")
INDEPENDENT = (*OBSERVATIONAL, "Bernoulli")
MIXED = tuple(design for design in (*OBSERVATIONAL, *ONE_TREATMENT) if design != "cluster-randomised")
TIMES = ("time", "time, with RMST", "time, in whole months", "competing events")
SITES = ("equal allocation", "unequal allocation")
SUBGROUPS = ("two", "three", "of clusters")
NETWORKS = ("nominations", "mutual ties")
MANY = ("100 to 140", "64 to 96")
NONE = ("none",)

# What a part of the people needs in order to exist.
_HAS_SITES = {"strata": SITES}
_HAS_SUBGROUPS = {"subgroups": SUBGROUPS}
_HAS_ELIGIBILITY = {"eligibility": ("children",)}
_HAS_UPTAKE = {"uptake": ("some refuse",)}
_HAS_TIMES = {"outcome": TIMES}
_HAS_LANDMARK = {"landmark": ("day 30",)}
_HAS_POSITIONS = {"peers": ("neighbours",)}
_FOR_RATES = {"uptake": ("full",), "sensitivity": NONE}
_FOR_NAMED_ARMS = {"peers": ("whole cluster",), "clusters": (*MANY, "28 to 60")}
_DRIVERS: dict[str, tuple[losses.Part | None, dict[str, Any]]] = {
    "at random": (None, {}),
    "by arm": (losses.one_arm, {}),
    "by age and arm": (in_one_arm(losses.old), {}),
    "by stratum and arm": (in_one_arm(losses.one_site), _HAS_SITES),
    "by subgroup and arm": (in_one_arm(losses.one_subgroup), _HAS_SUBGROUPS),
    "by eligibility and arm": (in_one_arm(losses.eligible), _HAS_ELIGIBILITY),
    "by uptake": (losses.refusers, _HAS_UPTAKE),
}
_NOT_BY_AGE = ("none", *(name for name in _DRIVERS if name != "by age and arm"))
_PARTS: dict[str, tuple[losses.Part, dict[str, Any], tuple[str, ...]]] = {
    "one arm": (losses.one_arm, {}, ("vaccine", "arm", "dosed", "water")),
    "one subgroup": (losses.one_subgroup, _HAS_SUBGROUPS, ("caste",)),
    "one stratum": (losses.one_site, _HAS_SITES, ("site",)),
    "one stratum of one arm": (in_one_arm(losses.one_site), _HAS_SITES, ("site",)),
    "the ineligible": (losses.ineligible, _HAS_ELIGIBILITY, ("child",)),
    "the old": (losses.old, {"covariates": ("age and altitude",)}, ("age",)),
    "the refusers": (losses.refusers, _HAS_UPTAKE, ("took",)),
}
# No one else can stand for these parts, so their means must get no interval, whatever a warning says.
_OWN_MEANS = ("one arm", "one subgroup", "the ineligible")

_LEAVE_OUT = r"covariates|leave (it|them) out|remove"
_COPIES_ARM = Cause(("allocation",), r"treatment|arm|treated", _LEAVE_OUT, is_owed=True, excuses=False)
_FOLLOWS_TREATMENT = Cause(("allocation",), r"treatment|arm|treated", _LEAVE_OUT)
_COPIES_OUTCOME = Cause(("chart_review",), r"outcome|event|response", _LEAVE_OUT)
_STEPPED_WEDGE = Cause(("period", "person"), r"stepped.wedge|repeat|several rows", r"one row|period|mixed model")
_NO_PEERS = Cause((), r"no peers|one person|alone", r"spillover", is_owed=True, excuses=False)
_LOST_CLUSTER = Cause((), r"lacks? an arm", r"merge", is_owed=True, excuses=False)
_GAPS_IN_THE_LOST = Cause(("bmi",), r"missing|lack", _LEAVE_OUT, is_owed=True, excuses=False)
# No affliction, but a limit of any study: it excuses only the outcomes that are not risks.
FEW_EVENTS = Cause(("ill", "score"), r"few events.*far too narrow", r"outcome=|response=")
_POSITIONS = ("longitude", "latitude")


def _options(**options: Any) -> Any:
    """Return a step that only adds to the call."""
    return lambda study: study.options.update(options)


def _own_learners(study: Study) -> None:
    forest = nps.SurvivalForest(ntree=30)
    study.options["learners"] = nps.Learners(forest, forest, LogisticRegression(max_iter=2000), LinearRegression())


def _dates(name: str, write: Any = None, order: str | None = None, weight: float = 1) -> Level:
    return Level(name, partial(writing.write_dates, write=write, order=order), weight, _HAS_TIMES, is_spelling=True)


def _edges(name: str, build: Any, networks: tuple[str, ...] = NETWORKS) -> Level:
    return Level(name, build, needs={"peers": networks}, is_spelling=True)


FEATURES: dict[str, list[Level]] = {
    "names": [Level("plain", weight=3), Level("awkward", writing.rename_columns)],
    "labels": [
        Level("none", weight=3),
        Level("plain", partial(writing.label, labels=writing.PLAIN_LABELS)),
        Level("awkward", partial(writing.label, labels=writing.AWKWARD_LABELS)),
    ],
    "clusters": [
        Level("100 to 140", partial(people.count_clusters, fewest=100, most=140), 3),
        Level("64 to 96", partial(people.count_clusters, fewest=64, most=96), 1.5),
        Level("28 to 60", partial(people.count_clusters, fewest=28, most=60), 3),
        Level("12 to 24", partial(people.count_clusters, fewest=12, most=24), 2.5, {"design": TRIALS}, is_thin=True),
    ],
    "sizes": [
        Level("even", partial(people.draw_people, smallest=8, largest=8), 7),
        Level("uneven", partial(people.draw_people, smallest=3, largest=13), 9),
        Level("some singletons", partial(people.draw_people, smallest=3, largest=13, singletons=0.12), 3.4),
        Level(
            "mostly singletons",
            partial(people.draw_people, smallest=3, largest=8, singletons=0.7),
            0.6,
            {"design": INDEPENDENT, "clusters": MANY, "peers": ("whole cluster",)},
            _NO_PEERS,
            is_thin=True,
        ),
    ],
    "strata": [
        Level("none", weight=3),
        Level("equal allocation", people.two_sites, 2),
        Level("unequal allocation", people.two_sites, 2),
        Level("pairs", people.matched_pairs, 2, {"design": TWO_ARMS}),
    ],
    "covariates": [
        Level("age and altitude", weight=10),
        Level("and eight that predict nothing", people.idle_covariates),
        Level("and a skewed one", people.skewed_covariate),
        Level("and one with rare categories", people.rare_categories),
        Level(
            "none",
            _options(covariates=[]),
            3,
            {"design": TRIALS, "censoring": _NOT_BY_AGE, "missing outcomes": _NOT_BY_AGE},
        ),
    ],
    "eligibility": [
        Level("everyone", weight=7),
        Level("children", people.only_children_eligible, 3),
    ],
    "subgroups": [
        Level("none", weight=13),
        Level("two", partial(people.subgroups, count=2), 5),
        Level("three", partial(people.subgroups, count=3), is_thin=True),
        Level("of clusters", partial(people.subgroups, count=2, of_clusters=True), is_thin=True),
    ],
    "average": [Level("clusters", weight=2), Level("people", people.average_over_people)],
    "sample weights": [
        Level("none", weight=4),
        Level("survey", people.survey_weights),
        Level("of clusters, some 0", people.weights_of_clusters, 0.4, is_thin=True),
    ],
    "uptake": [
        Level("full", weight=2),
        Level("some refuse", people.some_refuse, 1, {"design": ONE_TREATMENT, "policy": ("usual",)}),
    ],
    "peers": [
        Level("whole cluster", peers.whole_cluster, 10),
        Level("households", peers.households),
        Level("marked people", peers.marked_people),
        Level("neighbours", peers.neighbours, 1.5),
        Level("nominations", partial(peers.friends, is_mutual=False), 1.5),
        Level("mutual ties", partial(peers.friends, is_mutual=True), 1.5),
    ],
    "design": [
        Level("cluster-randomised", designs.cluster_randomised, 6),
        Level("two-stage", partial(designs.two_stage, shares={"low": 0.3, "high": 0.7}), 2),
        Level("two-stage, independent", partial(designs.two_stage, shares={30: 0.3, 70: 0.7}, is_independent=True)),
        Level("three arms", partial(designs.two_stage, shares={"control": 0, "low": 0.3, "high": 0.7})),
        Level("named arms", partial(designs.named_arms, is_factorial=False), 1.2, _FOR_NAMED_ARMS),
        Level("factorial", partial(designs.named_arms, is_factorial=True), 0.8, _FOR_NAMED_ARMS),
        Level("blocked", designs.blocked, 2.5),
        Level("Bernoulli", designs.bernoulli, 1.5),
        Level("observational", partial(designs.observational, intercept_sd=0), 3),
        Level("observational, clumped", partial(designs.observational, intercept_sd=0.6), 2),
    ],
    "policy": [
        Level("usual", designs.usual_policy, 8),
        Level("Type B", partial(designs.type_b, values=[0.4, 0.6]), 2, {"design": MIXED}, is_thin=True),
        Level(
            "Type B, five values",
            partial(designs.type_b, values=[0.3, 0.4, 0.5, 0.6, 0.7], reference=1),
            2,
            {"design": MIXED},
            is_thin=True,
        ),
        Level("CIPS", designs.cips, 3, {"design": INDEPENDENT}),
        Level("TPB", designs.tpb, 2, {"design": INDEPENDENT, "peers": ("whole cluster",)}),
        Level("target coverage", designs.target_coverage, 3, {"design": INDEPENDENT, "peers": ("whole cluster",)}),
        Level("PPSS", designs.ppss, 2, {"design": OBSERVATIONAL}),
        Level("custom", designs.custom, 1, {"design": INDEPENDENT, "peers": ("whole cluster",)}),
    ],
    "frequency": [
        Level("common", partial(outcomes.set_baseline, highest=0.85), 8),
        Level("rare", partial(outcomes.set_baseline, highest=0.08), 1.4, is_thin=True),
        Level("rare, in clumps", partial(outcomes.set_baseline, highest=0.08, is_clumped=True), 0.6, is_thin=True),
    ],
    "effect": [
        Level("none", partial(outcomes.set_effects, direct=0, spillover=0), 3),
        Level("direct", partial(outcomes.set_effects, direct=0.4, spillover=0), 2),
        Level("direct and spillover", partial(outcomes.set_effects, direct=0.35, spillover=0.45), 5),
    ],
    "landmark": [
        Level("none"),
        Level("day 30", outcomes.set_landmark, 1, _HAS_TIMES | {"design": OBSERVATIONAL}),
    ],
    "outcome": [
        Level("binary", outcomes.binary, 4),
        Level("continuous", partial(outcomes.continuous, intercept=100), 2),
        Level("signed", partial(outcomes.continuous, intercept=-12)),
        Level("count", outcomes.count),
        Level("time", outcomes.event_times, 4),
        Level("time, with RMST", partial(outcomes.event_times, has_rmst=True)),
        Level("time, in whole months", partial(outcomes.event_times, step=30), 1, {"landmark": NONE}),
        Level("competing events", partial(outcomes.event_times, has_competing=True), 2),
    ],
    "rate": [
        Level("none", weight=2),
        Level("of a count", rates.of_a_count, 5, _FOR_RATES | {"outcome": ("count",)}),
        Level("of a censored time", rates.of_a_censored_time, 2, _FOR_RATES | {"outcome": TIMES[:3]}),
    ],
    "at risk": [
        Level("everyone", weight=11),
        Level("contacts", rates.index_cases, 1, {"landmark": NONE}),
    ],
    "censoring": [
        Level("none", weight=2),
        *(
            Level(name, partial(losses.lose_to_follow_up, part=part), 1 + len(needs), _HAS_TIMES | needs)
            for name, (part, needs) in _DRIVERS.items()
        ),
    ],
    "follow-up ends early": [
        Level("none", weight=25),
        *(
            Level(
                name,
                partial(losses.end_follow_up_early, part=part),
                1,
                _HAS_TIMES | needs,
                Cause(
                    (*columns, "days"),
                    r"follow-up|followed",
                    r"times up to|earlier time",
                    is_owed=True,
                    excuses=name not in _OWN_MEANS,
                ),
            )
            for name, (part, needs, columns) in _PARTS.items()
        ),
    ],
    "missing outcomes": [
        Level("none", weight=11),
        *(
            Level(name, partial(losses.miss_outcomes, part=part), 1 + len(needs), needs)
            for name, (part, needs) in _DRIVERS.items()
        ),
        Level("in whole clusters", losses.miss_whole_clusters, 0.7, {"clusters": (*MANY, "28 to 60")}, is_thin=True),
        Level("at random, dropped", partial(losses.miss_outcomes, part=None, handling="drop")),
        Level(
            "by age and arm, dropped",
            partial(losses.miss_outcomes, part=in_one_arm(losses.old), handling="drop"),
            0.4,
            {"clusters": MANY},
            Cause(("age", "vaccine", "dosed"), r"missing", r"adjust"),
        ),
        Level(
            "with the day of exit",
            losses.miss_exits,
            1,
            _HAS_LANDMARK,
            Cause(("days",), r"landmark", r"adjust|last day|last known", is_owed=True),
        ),
    ],
    "never measured": [
        Level("none", weight=45),
        *(
            Level(
                name,
                partial(losses.never_measure, part=part),
                1,
                needs | {"missing outcomes": ("none", *_DRIVERS)},
                Cause(
                    (*columns, "ill", "score", "days"),
                    r"(no|none|never|every|all)\b.*(outcome|observed|measured|missing)",
                    r"leave|sample_weight",
                    is_owed=True,
                    excuses=name not in _OWN_MEANS,
                ),
            )
            for name, (part, needs, columns) in _PARTS.items()
        ),
    ],
    "covariate gaps": [
        Level("none", weight=16),
        Level("at random", partial(losses.gaps_in_a_covariate, among_the_lost=False), 2),
        Level(
            "in the lost",
            partial(losses.gaps_in_a_covariate, among_the_lost=True),
            1,
            {"missing outcomes": tuple(_DRIVERS)},
            _GAPS_IN_THE_LOST,
        ),
    ],
    "covariate copies": [
        Level("nothing", weight=70),
        Level("the arm", mistakes.copy_the_arm, 1.5, cause=_COPIES_ARM),
        Level("the arm, as a number", mistakes.copy_the_arm_as_a_number, cause=_COPIES_ARM),
        Level("the treatment, nearly", mistakes.nearly_copy_the_treatment, cause=_FOLLOWS_TREATMENT),
        Level(
            "uptake",
            mistakes.adjust_for_uptake,
            2,
            _HAS_UPTAKE | {"missing outcomes": NONE, "censoring": NONE, "never measured": NONE, "miscoding": NONE},
            _FOLLOWS_TREATMENT,
        ),
        Level("the outcome", partial(mistakes.copy_the_outcome, noise=0), cause=_COPIES_OUTCOME),
        Level("the outcome, nearly", partial(mistakes.copy_the_outcome, noise=0.15), cause=_COPIES_OUTCOME),
    ],
    "miscoding": [
        Level("none", weight=20),
        Level(
            "don't know",
            mistakes.dont_know_code,
            1,
            {"outcome": ("binary",)},
            Cause(("ill",), r"\b8\b", r"na_values"),
        ),
        Level(
            "uptake ticked",
            mistakes.tick_uptake,
            1,
            _HAS_UPTAKE | {"missing outcomes": NONE, "never measured": NONE, "covariate gaps": NONE},
            Cause(("took",), r"blank|empty", r"\bno\b|\b0\b|na_values"),
        ),
    ],
    "edges": [
        Level("a row for each", weight=2),
        _edges("untidy", peers.untidy_edges),
        _edges("a column for each friend", peers.column_for_each_friend),
        _edges("adjacency matrix", peers.adjacency_matrix),
        _edges("formatted ids", peers.formatted_ids),
        _edges("once, undirected", partial(peers.ties_listed_once, says_so=True), ("mutual ties",)),
        Level(
            "once",
            partial(peers.ties_listed_once, says_so=False),
            1,
            {"peers": ("mutual ties",)},
            Cause((), r"reverse|once|one direction", r"directed ?= ?False", is_owed=True),
        ),
    ],
    "positions": [
        Level("sound", weight=6),
        Level(
            "no fix",
            peers.no_position_fix,
            1,
            _HAS_POSITIONS,
            Cause(_POSITIONS, r"\b0, 0\b|\(0, ?0\)|\bfix\b", r"na_values|missing|blank", is_owed=True),
        ),
        Level(
            "some swapped",
            peers.swapped_coordinates,
            1,
            _HAS_POSITIONS,
            Cause(_POSITIONS, r"swap|exchang|other way|order", r"correct|swap|exchang|check"),
        ),
        Level(
            "radius in kilometres",
            peers.radius_in_kilometres,
            1,
            _HAS_POSITIONS,
            Cause((), r"metres", r"distance|radius", is_owed=True),
        ),
        Level(
            "missing, dropped",
            peers.missing_positions,
            1,
            _HAS_POSITIONS | {"missing outcomes": NONE, "never measured": NONE, "covariate gaps": NONE},
            Cause(_POSITIONS, r"peers", r"bias|towards|dilut|missed", is_owed=True),
        ),
    ],
    "lost cluster": [
        Level("none", weight=3),
        Level("one of a pair", losses.lose_a_cluster, 1, {"strata": ("pairs",)}, _LOST_CLUSTER),
    ],
    "doses": [Level("as they were given", writing.record_doses)],
    "stepped wedge": [
        Level("none", weight=4),
        *(
            Level(
                name,
                partial(mistakes.force_a_stepped_wedge, period_names_clusters=period_names_clusters),
                1,
                {"design": ("cluster-randomised",), "outcome": ("binary",), "peers": ("whole cluster",)}
                | {"eligibility": ("everyone",), "uptake": ("full",), "lost cluster": NONE},
                _STEPPED_WEDGE,
            )
            for name, period_names_clusters in (("as a blocked trial", False), ("a cluster for each period", True))
        ),
    ],
    "dates": [
        Level("days", weight=12),
        _dates("timestamps", weight=3),
        _dates("ISO", writing.as_text("%Y-%m-%d")),
        _dates("day first", writing.as_text("%d/%m/%Y")),
        _dates("month first", writing.as_text("%m/%d/%y"), "mdy"),
        _dates("dots and spaces", writing.as_text("%d. %m. %Y"), "dmy"),
        _dates("with the weekday", writing.as_text("%a %d/%m/%Y"), "dmy"),
        _dates("month's name", writing.as_text("%d%b%Y")),
        _dates("digits", writing.as_digits),
        _dates("spreadsheet numbers", writing.as_spreadsheet_numbers),
        _dates("local times", writing.as_local_times),
    ],
    "mistimed": [
        Level("none", weight=9),
        Level(
            "0 for never dosed",
            partial(mistakes.never_dosed_code, code=0),
            1,
            _HAS_LANDMARK | {"dates": ("days",)},
            Cause(("dosed",), r"never|code|not treated", r"na_values|blank"),
        ),
        Level(
            "-99 for never dosed",
            partial(mistakes.never_dosed_code, code=-99),
            1,
            _HAS_LANDMARK | {"dates": ("days",)},
            Cause(("dosed",), r"-99", r"na_values|blank"),
        ),
        Level(
            "1900 for never dosed",
            mistakes.placeholder_date,
            3,
            _HAS_LANDMARK | {"dates": ("timestamps",)},
            Cause(("dosed",), r"1900", r"na_values|blank"),
        ),
        Level(
            "a mistyped year",
            mistakes.mistyped_year,
            1,
            {"dates": ("timestamps",)},
            Cause(("days",), r"222\d|\brow\b", r"correct|na_values|check", is_owed=True),
        ),
        Level(
            "ever dosed",
            mistakes.ignore_dose_dates,
            1,
            _HAS_LANDMARK,
            Cause(("dosed",), r"during follow-up|immortal", r"treatment_time"),
        ),
    ],
    "imputations": [
        Level("none", weight=30),
        Level("declared", partial(losses.impute, numbering=".imp"), 3),
        Level(
            "undeclared",
            partial(losses.impute, numbering="X_Imputation_", is_declared=False),
            0.3,
            cause=Cause(("X_Imputation_", "person"), r"imput|repeat", r"imputation=|one row"),
        ),
    ],
    "file": [
        Level("tidy", weight=2),
        Level("shuffled", writing.shuffle_rows),
        Level("unused columns", writing.add_unused_columns),
    ],
    "rows": [
        Level("people"),
        Level(
            "start-stop",
            rates.start_stop_rows,
            1,
            {"rate": ("of a count",), "imputations": ("none", "declared")},
            is_spelling=True,
        ),
        Level(
            "counted",
            rates.counted_rows,
            1,
            {"outcome": ("binary",), "covariates": NONE, "peers": ("whole cluster", "households", "marked people")}
            | {"miscoding": NONE, "stepped wedge": NONE, "imputations": NONE},
            is_spelling=True,
        ),
    ],
    "fitting": [
        Level("plain", weight=14),
        Level("exposure weights", _options(weights="exposure"), 2),
        Level("two splits", _options(splits=2), is_thin=True),
        Level("unbounded", _options(bounded=False), is_thin=True),
        Level("extrapolating", _options(extrapolate=True), is_thin=True),
        Level("own learners", _own_learners, 1, {"clusters": ("100 to 140",), "design": ONE_TREATMENT}, is_thin=True),
    ],
    "sensitivity": [
        Level("none", weight=5),
        Level(
            "confounding",
            _options(confounding=nps.Confounding(person=[0.8, 1.25])),
            1,
            {"design": OBSERVATIONAL, "eligibility": ("everyone",), "peers": ("whole cluster",)}
            | {"outcome": ("binary", "count", *TIMES), "imputations": NONE},
        ),
    ],
}


# Sound studies that the package does not analyse, and a pattern for the refusal that names the reason.
LIMITS: list[tuple[dict[str, tuple[str, ...]], str]] = [
    ({"design": ("blocked",), "strata": SITES, "policy": ("Type B", "Type B, five values")}, "strata within clusters"),
]


def is_a_stated_limit(choices: Choices, message: str) -> bool:
    """Return whether the message refuses a combination that is listed as beyond the package."""
    return any(
        re.search(pattern, message) and all(choices[feature] in levels for feature, levels in needs.items())
        for needs, pattern in LIMITS
    )


def _rng(feature: str, *seeds: int) -> np.random.Generator:
    """Return a feature's own stream, which no change to another feature disturbs."""
    return np.random.default_rng([zlib.crc32(feature.encode()), *seeds])


def levels_of(choices: Choices) -> dict[str, Level]:
    """Return the level that is chosen of each feature."""
    return {feature: {level.name: level for level in levels}[choices[feature]] for feature, levels in FEATURES.items()}


def settled(choices: Choices) -> Choices:
    """Return a level of every feature: the one given if it goes with the others, and otherwise the first."""
    plainest = {feature: levels[0].name for feature, levels in FEATURES.items()}
    choices = plainest | choices
    while clashes := [feature for feature, level in levels_of(choices).items() if not level.goes_with(choices)]:
        # A clash may go once a feature that it needs has been settled, so that feature comes first.
        needs = {feature: levels_of(choices)[feature].needs.keys() for feature in clashes}
        first = min(clashes, key=lambda feature: len(needs[feature] & set(clashes)))
        choices[first] = plainest[first]
    return choices


def without(choices: Choices, *features: str) -> Choices:
    """Return the choices with these features at their first level."""
    return settled({feature: level for feature, level in choices.items() if feature not in features})


def departures(choices: Choices) -> Choices:
    """Return the choices that are not their feature's first level."""
    return {feature: level for feature, level in choices.items() if level != FEATURES[feature][0].name}


def pick(seed: int, having: Choices | None = None) -> Choices:
    """Return the level of each feature that a seed picks.

    Args:
        seed: Any whole number from 0.
        having: Levels to take whatever the seed. The features that they need follow them.
    """
    choices = {}
    for feature, levels in FEATURES.items():
        weights = np.array([level.weight for level in levels])
        choices[feature] = levels[_rng(feature, seed).choice(len(levels), p=weights / weights.sum())].name
    required = list((having or {}).items())
    for feature, name in required:
        choices[feature] = name
        for other, allowed in levels_of(choices)[feature].needs.items():
            if other not in dict(required):
                drawn = _rng(f"{feature} {other}", seed).choice(list(allowed))
                required.append((other, choices[other] if choices[other] in allowed else str(drawn)))
    return settled(choices)


def afflictions(choices: Choices) -> dict[str, Cause]:
    """Return what the user should be told, by feature."""
    return {feature: level.cause for feature, level in levels_of(choices).items() if level.cause is not None}


def every_level(first_seed: int) -> list[tuple[int, Choices]]:
    """Return seeds and their studies: one for each affliction, and a few clean ones that have all the other levels."""
    levels = [(feature, level) for feature, levels in FEATURES.items() for level in levels]
    demands = [{feature: level.name} for feature, level in levels if level.cause is not None]
    unseen = [(feature, level.name) for feature, level in levels if level.cause is None]
    while unseen:
        seed = first_seed + len(demands)
        wanted: Choices = {}
        for feature, name in unseen:
            wider = wanted | {feature: name}
            if feature not in wanted and wider.items() <= pick(seed, wider).items():
                wanted = wider
        if not wanted:
            raise ValueError(f"No study can have the levels {unseen}.")
        demands.append(wanted)
        unseen = [pair for pair in unseen if pair not in wanted.items()]

    studies = []
    for seed, wanted in enumerate(demands, first_seed):
        choices = pick(seed, wanted)
        studies.append((seed, without(choices, *(afflictions(choices).keys() - wanted.keys()))))
    return studies


def build(choices: Choices, seed: int, draw: int = 0) -> Study:
    """Return the study with these levels.

    Args:
        choices: The level of each feature. Those left out take their first.
        seed: Seeds the data and the fit.
        draw: Numbers further data sets of the same kind, which are independent of the first.
    """
    study = Study(settled(choices))
    study.options["seed"] = seed + draw
    for feature, level in levels_of(study.choices).items():
        if level.build is not None:
            study.rng = _rng(feature, seed, draw + 1)
            level.build(study)
    return study

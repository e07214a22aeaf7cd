"""The views of a result, declared once. A view is a table that a user can ask for.

Each row gives `Result` a method, `--export` a choice and R a function. After changing a row, or the signature or
docstring of its function, run `make views`. Functions are named and not imported, which keeps `npsaci --help` quick.
"""

import enum
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from npsaci_r.text import Text


@dataclass(frozen=True)
class Need:
    """Something that an analysis must have for a view to exist.

    Args:
        in_study: Whether a `Study` will have it. The command line asks this before it fits.
        in_result: Whether a result has it.
        flags: What a user of the command line must give, to end the sentence "--export NAME needs ...".
        refusal: The error for a result that lacks it.
    """

    in_study: Callable[[Any], bool]
    in_result: Callable[[Any], bool]
    flags: str
    refusal: str


def _compares_arms(study: Any) -> bool:
    return any(type(policy).__name__ == "AsAssigned" for policy in study.policies)


def _could_show_interference(policy: Any) -> bool:
    return policy.is_distribution and not policy.names_arms and len(policy.grid) > 1


def _has_coverages(policies: Any) -> bool:
    return any(map(imported("policies.coverage:varies_coverage"), policies))


TRIAL = Need(
    in_study=lambda study: study.options.design is not None,
    in_result=lambda result: bool(result.settings.design),
    flags="--design",
    refusal=Text("This needs a trial, estimated with `design=` (--design)."),
)
COUNTED_TRIAL = Need(
    in_study=TRIAL.in_study,
    in_result=lambda result: bool(result.settings.design and result.settings.attrition),
    flags=TRIAL.flags,
    refusal=Text("This needs a trial, estimated by this release with `design=` (--design)."),
)
RANDOMISATION = Need(
    in_study=_compares_arms,
    in_result=lambda result: "randomization_test" in result._tables | result._deferred,
    flags="--design and the policy as-assigned",
    refusal=Text(
        "Randomisation tests need a trial, estimated by this release with `design=` and the policy `AsAssigned()`, "
        "and cannot be pooled over imputations."
    ),
)
UPTAKE = Need(
    in_study=lambda study: study.options.uptake is not None,
    in_result=lambda result: "uptake" in result._tables,
    flags="--uptake",
    refusal=Text("This needs a trial estimated with `uptake=` (--uptake), the column of who took the treatment."),
)
IMPUTATIONS = Need(
    in_study=lambda study: study.options.imputation is not None,
    in_result=lambda result: bool(result.settings.pooling),
    flags="--imputation",
    refusal=Text("This needs a result pooled over imputations, by `imputation=` (--imputation) or `nps.pool()`."),
)
SUBGROUPS = Need(
    in_study=lambda study: len(study.cohort.group_labels) > 1,
    in_result=lambda result: "subgroup_test" in result._tables,
    flags="--by, a column with at least 2 values",
    refusal=Text("Comparing subgroups needs a result estimated with `by=`, a column with at least 2 values."),
)
CONFOUNDING = Need(
    in_study=lambda study: study.options.confounding is not None,
    in_result=lambda result: result.has_sensitivity,
    flags="--confounding, such as --confounding person=0.8,1.25",
    refusal=Text(
        "This result has no sensitivity analysis. Estimate again with, for example, "
        "`confounding=nps.Confounding(person=[0.8, 1.25], cluster=[0.8, 1.25])` (--confounding)."
    ),
)
COVERAGES = Need(
    in_study=lambda study: _has_coverages([policy.describe() for policy in study.policies]),
    in_result=lambda result: _has_coverages(result.settings.policies.values()),
    flags="a policy with at least two values that are coverages, such as typeb or target-coverage",
    refusal=Text(
        "A trend needs a policy whose values are a coverage, and at least two of them, such as "
        "`TargetCoverage([0.3, 0.5, 0.7])`."
    ),
)
TWO_POLICY_VALUES = Need(
    in_study=lambda study: any(_could_show_interference(policy) for policy in study.policies),
    in_result=lambda result: result.has_interference_test,
    flags="a policy with at least two values",
    refusal=Text(
        "The test of interference needs a policy with at least two values. Named arms have `result.arm_test()`."
    ),
)
RATES = Need(
    in_study=lambda study: bool(study.outcomes.is_rate.any()),
    in_result=lambda result: any(outcome.get("kind") == "Rate" for outcome in result.settings.outcomes.values()),
    flags="a rate, from --person-time, --start or --outcome rate",
    refusal=Text("This needs a result whose outcome is a `Rate()`."),
)
NAMED_ARMS = Need(
    in_study=lambda study: bool(study.cohort.arm_labels),
    in_result=lambda result: bool(result.settings.named_arms),
    flags="--design cluster-randomized, with --arm and --control",
    refusal=Text(
        "This needs named arms, given by `design=ClusterRandomized(arm=..., control=...)` (--arm, --control)."
    ),
)
FACTORIAL = Need(
    in_study=lambda study: len(study.columns.arms) > 1,
    in_result=lambda result: len((result.settings.reading or {}).get("arms", {}).get("factors", ())) > 1,
    flags="--design cluster-randomized, with a column in --arm for each factor",
    refusal=Text(
        "This needs a factorial trial, with a column for each factor, as in "
        "`design=ClusterRandomized(arm=['water', 'nutrition'])` (--arm water,nutrition)."
    ),
)


class Pooling(enum.Enum):
    """What a view shows for a result that is pooled over imputations."""

    FROM_ESTIMATES = "It is made from the pooled result, as from any other."
    MEAN = "Each number of its stored table is the mean over the imputations, whose tables must have the same rows."
    REFUSED = "It has no pooled form."


@dataclass(frozen=True)
class View:
    """One table that a result gives. Functions are named as "module:function", within the package.

    Args:
        name: The name of the method of `Result`.
        function: Makes the view from a result and the method's arguments. Its docstring is the method's help.
        needs: What the analysis must have.
        stored_by: For a table that needs the data on people: a function of the study and the result. What it returns
            is saved with the result. Without a `function`, the view is that table, and this docstring is its help.
        pooling: A rule, or a function that makes the pooled stored table from the list of the imputations' results.
        is_attribute: It is read without brackets, and in R it is an item of the fit.
        flags: The function's arguments that the command line fills from its own flags.
        export_as: Its name for `--export`, if not its own with hyphens. None leaves it out.
        r_name: Its name in R, if its own would hide another function. None if R has a method written by hand.
        r_page: The page of R's help that lists it.
        is_tidy: Its rows are estimates, which R's `tidy(what = )` gives under broom's names.
    """

    name: str
    function: str | None = None
    needs: Need | None = None
    stored_by: str | None = None
    pooling: Pooling | str = Pooling.FROM_ESTIMATES
    is_attribute: bool = False
    flags: tuple[str, ...] = ()
    export_as: str | None = ""
    r_name: str | None = ""
    r_page: str = "effects.npsaci"
    is_tidy: bool = False

    def __post_init__(self) -> None:
        if self.stored_by and self.pooling is Pooling.FROM_ESTIMATES:
            raise TypeError(f"The stored view {self.name} must say how it pools.")
        if self.export_as == "":
            object.__setattr__(self, "export_as", self.name.replace("_", "-"))
        if self.r_name == "":
            object.__setattr__(self, "r_name", None if self.is_attribute else self.name)


def imported(name: str) -> Callable[..., Any]:
    """Return the function that a row names."""
    function: Callable[..., Any] = pkgutil.resolve_name(f"npsaci_r.{name}")
    return function


_ROWS = (
    View("bands", "results.views.estimates:bands", export_as=None, r_name=None),
    View("confint", "results.views.estimates:confint", export_as=None, r_name=None),
    View("vcov", "results.views.estimates:vcov", export_as=None, r_name=None),
    View("effects", "results.views.estimates:effects", flags=("scale",), r_name=None),
    View("tidy", "results.tidy:tidy", flags=("scale",), r_name=None),
    View(
        "unadjusted",
        "results.unadjusted:unadjusted",
        stored_by="results.unadjusted:unadjusted_estimates",
        pooling="results.unadjusted:pooled_unadjusted",
        is_tidy=True,
    ),
    View("monotone", "results.views.estimates:monotone"),
    View("interference_test", "results.views.estimates:interference_test", TWO_POLICY_VALUES, export_as="tests"),
    View("contrast", "results.views.estimates:contrast", flags=("scale",), r_name=None),
    View(
        "trend",
        "results.trend:trend",
        COVERAGES,
        stored_by="results.trend:unit_trends",
        pooling="results.trend:pooled_trends",
        is_tidy=True,
    ),
    View("scores", "results.views.estimates:scores", r_name="cluster_scores"),
    View("subgroup_differences", "results.views.supplements:subgroup_differences", SUBGROUPS, is_tidy=True),
    View("subgroup_test", "results.views.supplements:subgroup_test", SUBGROUPS),
    View("sensitivity", "results.views.supplements:sensitivity", CONFOUNDING, is_attribute=True),
    View("tipping_points", "results.views.supplements:tipping_points", CONFOUNDING),
    View("covariate_strength", "results.views.supplements:covariate_strength", CONFOUNDING),
    View(
        "sensitivity_surface",
        "results.views.supplements:sensitivity_surface",
        CONFOUNDING,
        is_attribute=True,
        export_as=None,
    ),
    View(
        "randomization_test",
        "results.views.supplements:randomization_test",
        RANDOMISATION,
        pooling=Pooling.REFUSED,
        r_page="randomization_test",
    ),
    View("arm_test", "results.arms:arm_test", NAMED_ARMS, r_page="randomization_test"),
    View(
        "factorial",
        "results.arms:factorial",
        FACTORIAL,
        flags=("scale",),
        r_name="factorial_effects",
        r_page="randomization_test",
        is_tidy=True,
    ),
    View("uptake", "results.views.supplements:uptake", UPTAKE, r_name="uptake_table", r_page="randomization_test"),
    View(
        "complier_effects",
        "results.views.estimates:complier_effects",
        UPTAKE,
        r_page="randomization_test",
        is_tidy=True,
    ),
    View("flow", "presentation.consort:flow", COUNTED_TRIAL, r_page="consort"),
    View(
        "baseline",
        "presentation.consort:baseline",
        TRIAL,
        stored_by="trials.baseline:baseline_table",
        pooling=Pooling.MEAN,
        r_page="consort",
    ),
    View(
        "icc",
        "presentation.consort:icc",
        TRIAL,
        stored_by="trials.icc:icc_table",
        pooling="trials.icc:pooled_icc_table",
        r_page="consort",
    ),
    View(
        "person_time",
        needs=RATES,
        stored_by="results.person_time:person_time",
        pooling=Pooling.MEAN,
        r_name="rate_table",
    ),
    View("missing_information", "results.views.estimates:missing_information", IMPUTATIONS, r_page="npsaci_pool"),
    View("cases_averted", "results.decisions:cases_averted", flags=("per",), r_page="coverage_needed", is_tidy=True),
    View("coverage_needed", "results.decisions:coverage_needed", flags=("mean", "reduction"), r_page="coverage_needed"),
)
VIEWS = {view.name: view for view in _ROWS}

EXPORTED_VIEWS = {view.export_as: view for view in _ROWS if view.export_as}
# Tables that every result holds, by their names for --export.
EXPORTED_ATTRIBUTES = {
    "support": "support",
    "weights": "diagnostics.weights",
    "follow-up": "diagnostics.follow_up",
    "learners": "diagnostics.learners",
    "stacks": "diagnostics.stacks",
    "spread": "diagnostics.spread",
}

"""From the `learners` argument to a learner for each model, which can run here."""

import copy
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

from npsaci_r.data.cohort import ROLES
from npsaci_r.learners.protocols import SurvivalLearner, TreatmentLearner
from npsaci_r.learners.r.bart import Dbarts, OffsetDbarts
from npsaci_r.learners.r.base import RLearner
from npsaci_r.learners.r.environment import r_environment
from npsaci_r.learners.r.parametric import Coxph, Glmer
from npsaci_r.learners.r.random_forest_src import GroupedForestSRC, RandomForestSRC
from npsaci_r.learners.response.choice import adopt_for_response
from npsaci_r.learners.response.in_r import Glm, RegressionForestSRC
from npsaci_r.learners.response.response_stack import AdditiveLogistic, ResponseStack
from npsaci_r.learners.survival.hazard_regression import HazardRegression
from npsaci_r.learners.survival.survival_forest import SurvivalForest
from npsaci_r.learners.survival.survival_stack import SurvivalStack
from npsaci_r.learners.treatment.ensemble import TreatmentEnsemble
from npsaci_r.learners.tuning import Tunable
from npsaci_r.messages import InputError, notify, require_choice
from npsaci_r.text import Notice, Text

FAMILIES = ("r", "native", "parametric")


@dataclass(frozen=True)
class Learners:
    """A learner for each model. Each is a learner object, or "auto", "r", "native" or "parametric".

    Args:
        event: The learner of the time to the event, and to each competing event.
        censoring: The learner of the time to censoring.
        treatment: The learner of who is treated. It may also be any scikit-learn classifier.
        response: The learner of an uncensored response. It may also be any scikit-learn estimator. Left as None, it
            follows `event`.
        missing: The same for whose outcome is observed, with missing="adjust". Left as None, it is an additive
            logistic regression, or a linear one if `event` is "parametric".
    """

    event: Any = "auto"
    censoring: Any = "auto"
    treatment: Any = "auto"
    response: Any = None
    missing: Any = None

    def by_role(self) -> dict[str, Any]:
        """Return the learners that are not None, by their roles."""
        learners = {role: getattr(self, role) for role in ("response", *ROLES, "missing")}
        return {role: learner for role, learner in learners.items() if learner is not None}

    def describe(self) -> dict[str, dict[str, Any]]:
        """Return each learner's description, as a result records it."""
        return {role: learner.describe() for role, learner in self.by_role().items()}

    def tunable_roles(self) -> list[str]:
        """Return the roles whose learners are stacks, on which the option `tuning` has a bearing."""
        return [role for role, learner in self.by_role().items() if isinstance(learner, Tunable)]

    def r_versions(self) -> dict[str, str]:
        """Return the versions of R, rpy2 and the R packages that the learners run on."""
        versions: dict[str, str] = {}
        for learner in self.by_role().values():
            for part in _with_members(learner):
                versions |= getattr(part, "versions", {})
        return versions


@dataclass(frozen=True)
class _Kind:
    """The learners of one kind of model.

    Attributes:
        method: The name of their method that fits.
        families: What makes the learner that each of `FAMILIES` stands for.
        best_in_r: What makes the learner of "auto" where R has `r_package`. Elsewhere "auto" is "native".
        r_package: The R package that the best learner needs.
        adopt: Takes the role and the user's own object, and returns that as a learner or refuses it.
    """

    method: str
    families: dict[str, Callable[[], Any]]
    best_in_r: Callable[[], Any]
    r_package: str
    adopt: Callable[[str, Any], Any]


def _adopt_for_survival(role: str, choice: Any) -> Any:
    if isinstance(choice, SurvivalLearner):
        return choice
    raise InputError(f"{choice!r} cannot be the {role} learner.")


def _adopt_for_treatment(role: str, choice: Any) -> Any:
    if isinstance(choice, TreatmentLearner):
        return choice
    if hasattr(choice, "fit"):
        return _treatment_stack(choice)
    raise InputError(f"{choice!r} cannot be the {role} learner.")


def _treatment_stack(classifiers: Any = None) -> TreatmentLearner:
    from npsaci_r.learners.treatment.treatment_stack import TreatmentStack  # scikit-learn is slow to load

    return TreatmentStack(classifiers)


_SURVIVAL = _Kind(
    method="fit_survival",
    families={"r": RandomForestSRC, "native": SurvivalStack, "parametric": Coxph},
    best_in_r=lambda: SurvivalStack([HazardRegression(), GroupedForestSRC()]),
    r_package=RandomForestSRC.package,
    adopt=_adopt_for_survival,
)
_TREATMENT = _Kind(
    method="fit_treatment",
    families={"r": Dbarts, "native": TreatmentEnsemble, "parametric": Glmer},
    best_in_r=OffsetDbarts,
    r_package=Dbarts.package,
    adopt=_adopt_for_treatment,
)
_RESPONSE = _Kind(
    method="fit_response",
    families={"r": RegressionForestSRC, "native": ResponseStack, "parametric": Glm},
    best_in_r=lambda: ResponseStack(forest=RegressionForestSRC()),
    r_package=RegressionForestSRC.package,
    adopt=adopt_for_response,
)
_KINDS = {
    "event": _SURVIVAL,
    "censoring": _SURVIVAL,
    "treatment": _TREATMENT,
    "response": _RESPONSE,
    "missing": _RESPONSE,
}
FIT_METHODS = {role: kind.method for role, kind in _KINDS.items()}


def choose_learners(learners: Any, roles: Collection[str] = ROLES) -> Learners:
    """Return a learner for each of these roles, and None for the others. Those that use R know their versions.

    Args:
        learners: The option `learners`: a name, a `Learners`, or for a response its own learner.
        roles: The fields of `Learners` whose models the analysis fits.
    """
    choices = _choices(learners, roles)
    automatic = [role for role, choice in choices.items() if _is_named(choice, "auto")]
    in_r = _roles_ready_in_r(automatic)
    for role in automatic:
        choices[role] = _KINDS[role].best_in_r() if role in in_r else "native"
    chosen = {role: _learner(role, choice) for role, choice in choices.items()}

    parts = [part for learner in chosen.values() for part in _with_members(learner)]
    if r_learners := [part for part in parts if isinstance(part, RLearner)]:
        r_environment().require(sorted({package for learner in r_learners for package in _packages(learner)}))
    with_versions = {role: _with_versions(learner) for role, learner in chosen.items()}
    return Learners(**dict.fromkeys(ROLES) | with_versions)


def require_known_names(learners: Any) -> None:
    """Refuse a name in the option `learners` that stands for no family, even where no learner will be fitted."""
    choices = learners.by_role().values() if isinstance(learners, Learners) else [learners]
    for choice in choices:
        if isinstance(choice, str):
            require_choice("learners", choice, ["auto", *FAMILIES])


def papers_learners(roles: list[str]) -> dict[str, Any]:
    """Return the paper's forests and BART for these roles, or if R lacks them, the native learners most like them."""
    if _roles_ready_in_r(roles):
        return {role: _KINDS[role].families["r"]() for role in roles}
    return {role: _treatment_stack() if role == "treatment" else SurvivalForest() for role in roles}


def _choices(learners: Any, roles: Collection[str]) -> dict[str, Any]:
    """Return what the user chose for each role, or what follows from their other choices."""
    if "response" in roles and (hasattr(learners, "fit") or hasattr(learners, "fit_response")):
        learners = Learners(response=learners)
    elif not isinstance(learners, Learners):
        require_choice("learners", learners, ["auto", *FAMILIES])
        learners = Learners(learners, learners, learners)
    if learners.response is None:
        learners = replace(learners, response=learners.event)
    if learners.missing is None:
        is_parametric = _is_named(learners.event, "parametric")
        learners = replace(learners, missing="parametric" if is_parametric else AdditiveLogistic())
    return {role: getattr(learners, role) for role in roles}


def _is_named(choice: Any, name: str) -> bool:
    return isinstance(choice, str) and choice == name


def _roles_ready_in_r(roles: list[str]) -> list[str]:
    """Return those of the roles that get R's learners, and tell the user.

    The models of times and treatment use R together or not at all. A model of a response decides for itself.
    """
    ready = []
    together = [role for role in roles if _KINDS[role] is not _RESPONSE]
    if together and _r_has_packages(
        together,
        if_so="Using the R learners ({packages}).",
        if_not="Using the native learners, because {cause}. For the R learners, run: {command}",
    ):
        ready += together
    for role in roles:
        if role not in together and _r_has_packages(
            [role],
            if_so="Using {packages} in the response learner.",
            if_not="Using the native response learner, because {cause}. For R's forest, run: {command}",
        ):
            ready.append(role)
    return ready


def _r_has_packages(roles: list[str], if_so: str, if_not: str) -> bool:
    """Return whether R has the packages of these roles' best learners, and say so with one of the two templates."""
    packages = sorted({_KINDS[role].r_package for role in roles})
    if problem := r_environment().problem(packages):
        notify(Notice("native-learners", if_not, cause=problem.cause, command=problem.command))
        return False
    notify(Notice("r-learners", if_so, packages=", ".join(packages)))
    return True


def _learner(role: str, choice: Any) -> Any:
    """Return the learner for a family's name, or for the user's own object."""
    kind = _KINDS[role]
    if isinstance(choice, str):
        require_choice(f"The {role} learner", choice, ["auto", *FAMILIES])
        return kind.families[choice]()
    if isinstance(choice, type):
        template = "The {role} learner is a class. Call it, as in `{name}()`."
        raise InputError(Text(template, role=role, name=choice.__name__))
    return kind.adopt(role, choice)


def _with_members(learner: Any) -> Iterator[Any]:
    """Yield a learner, and every learner inside it."""
    yield learner
    if isinstance(learner, SurvivalStack):
        for member in learner.members:
            yield from _with_members(member)
    elif isinstance(learner, ResponseStack) and learner.forest:
        yield learner.forest


def _packages(learner: RLearner) -> list[str]:
    """Return the packages that must be installed for a learner. glm comes with R."""
    return [] if isinstance(learner, Glm) else [learner.package]


def _with_versions(learner: Any) -> Any:
    """Return a copy in which R's learners know the versions that they run on, since those decide their fits."""
    if isinstance(learner, SurvivalStack):
        return replace(learner, members=[_with_versions(member) for member in learner.members])
    if isinstance(learner, ResponseStack) and learner.forest:
        return replace(learner, forest=_with_versions(learner.forest))
    if isinstance(learner, RLearner):
        learner = copy.copy(learner)
        learner.versions = {name: r_environment().versions[name] for name in ("R", "rpy2", *_packages(learner))}
    return learner

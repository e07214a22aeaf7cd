"""From the `learners` argument to three learners that can run here."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from npsaci_r.data.cohort import ROLES
from npsaci_r.learners.protocols import SurvivalLearner, TreatmentLearner
from npsaci_r.learners.r.bart import Dbarts, OffsetDbarts
from npsaci_r.learners.r.base import RLearner
from npsaci_r.learners.r.environment import r_environment
from npsaci_r.learners.r.parametric import Coxph, Glmer
from npsaci_r.learners.r.random_forest_src import GroupedForestSRC, RandomForestSRC
from npsaci_r.learners.survival.hazard_regression import HazardRegression
from npsaci_r.learners.survival.survival_forest import SurvivalForest
from npsaci_r.learners.survival.survival_stack import SurvivalStack
from npsaci_r.learners.treatment.ensemble import TreatmentEnsemble
from npsaci_r.messages import InputError, notify, require_choice

# What makes a learner of event and censoring times, and what makes one of treatment.
Family = tuple[Callable[[], Any], Callable[[], Any]]

FAMILIES: dict[str, Family] = {
    "r": (RandomForestSRC, Dbarts),
    "native": (SurvivalStack, TreatmentEnsemble),
    "parametric": (Coxph, Glmer),
}
_BEST_IN_R: Family = (lambda: SurvivalStack([HazardRegression(), GroupedForestSRC()]), OffsetDbarts)


@dataclass(frozen=True)
class Learners:
    """A learner for each model: a learner object, or "auto", "r", "native" or "parametric".

    `treatment` may also be any scikit-learn classifier. `response` serves an uncensored response, and may be any
    scikit-learn estimator; left as None, it follows `event`. `missing` is the same for whose outcome is observed,
    with missing="adjust".
    """

    event: Any = "auto"
    censoring: Any = "auto"
    treatment: Any = "auto"
    response: Any = None
    missing: Any = None

    def _used(self) -> dict[str, Any]:
        return {
            role: learner for role in ("response", *ROLES, "missing") if (learner := getattr(self, role)) is not None
        }

    def describe(self) -> dict[str, dict[str, Any]]:
        return {role: learner.describe() for role, learner in self._used().items()}

    def r_versions(self) -> dict[str, str]:
        learners = [each for learner in self._used().values() for each in _with_members(learner)]
        return {name: version for each in learners for name, version in getattr(each, "versions", {}).items()}


def choose_learners(learners: Any, roles: tuple[str, ...] = ROLES) -> Learners:
    """Learners for those of the three models that the analysis needs, and None for the others."""
    if not isinstance(learners, Learners):
        require_choice("learners", learners, ["auto", *FAMILIES])
        learners = Learners(learners, learners, learners)
    given = {role: getattr(learners, role) for role in roles}
    automatic = [role for role, choice in given.items() if isinstance(choice, str) and choice == "auto"]
    if automatic:
        family = _BEST_IN_R if _r_is_ready(automatic) else FAMILIES["native"]
        given |= {role: family[role == "treatment"]() for role in automatic}
    chosen = {role: _learner(role, choice) for role, choice in given.items()}

    used = [each for learner in chosen.values() for each in _with_members(learner)]
    if packages := sorted({learner.package for learner in used if isinstance(learner, RLearner)}):
        r_environment().require(packages)
    return Learners(**dict.fromkeys(ROLES) | {role: _with_versions(learner) for role, learner in chosen.items()})


def papers_learners(roles: list[str]) -> dict[str, Any]:
    """The paper's forests and BART for these roles, or where R lacks them, the native learners most like them."""
    family = FAMILIES["r"] if roles and _r_is_ready(roles) else (SurvivalForest, _treatment_stack)
    return {role: family[role == "treatment"]() for role in roles}


def _treatment_stack(classifiers: Any = None) -> TreatmentLearner:
    from npsaci_r.learners.treatment.treatment_stack import TreatmentStack  # scikit-learn is slow to load

    return TreatmentStack(classifiers)


def _r_is_ready(roles: list[str]) -> bool:
    packages = sorted({(Dbarts if role == "treatment" else RandomForestSRC).package for role in roles})
    if problem := r_environment().problem(packages):
        notify(f"Using the native learners, because {problem.cause}. For the R learners, run: {problem.command}")
        return False
    notify(f"Using the R learners ({', '.join(packages)}).")
    return True


def _with_members(learner: Any) -> Iterable[Any]:
    yield learner
    for member in learner.members if isinstance(learner, SurvivalStack) else ():
        yield from _with_members(member)


def _with_versions(learner: Any) -> Any:
    """A copy in which R's learners know the versions that they run on, since those decide their fits."""
    if isinstance(learner, SurvivalStack):
        return replace(learner, members=[_with_versions(member) for member in learner.members])
    if isinstance(learner, RLearner):
        learner = copy.copy(learner)
        learner.versions = {name: r_environment().versions[name] for name in ("R", "rpy2", learner.package)}
    return learner


def _learner(role: str, choice: Any) -> Any:
    if isinstance(choice, str):
        require_choice(f"The {role} learner", choice, ["auto", *FAMILIES])
        return FAMILIES[choice][role == "treatment"]()
    if isinstance(choice, type):
        raise InputError(f"The {role} learner is a class. Call it, as in {choice.__name__}().")
    if isinstance(choice, TreatmentLearner if role == "treatment" else SurvivalLearner):
        return choice
    if role == "treatment" and hasattr(choice, "fit"):
        return _treatment_stack(choice)
    raise InputError(f"{choice!r} cannot be the {role} learner.")

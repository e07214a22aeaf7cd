"""From the user's choice to a response learner that can run here."""

import copy
import dataclasses
from typing import Any, TypeVar

from npsaci_r.arrays import Array
from npsaci_r.learners.protocols import SurvivalLearner, TreatmentLearner
from npsaci_r.learners.r.environment import r_environment
from npsaci_r.learners.r.random_forest_src import RandomForestSRC
from npsaci_r.learners.response.in_r import Glm, RegressionForestSRC
from npsaci_r.learners.response.protocols import ResponseLearner
from npsaci_r.learners.response.response_stack import ResponseStack
from npsaci_r.messages import InputError, notify, require_choice

_FAMILIES: dict[str, Any] = {"r": RegressionForestSRC, "native": ResponseStack, "parametric": Glm}

InR = TypeVar("InR", bound=RegressionForestSRC | Glm)


def response_learner(choice: Any, response: Array | None = None) -> ResponseLearner:
    """The learner for a name, a learner or a scikit-learn estimator. One that uses R has its `versions`.

    Given the observed `response`, a classifier that cannot learn it is refused before anything is fitted.
    """
    learner = _learner(choice)
    if hasattr(learner, "require_suited_to") and response is not None:
        learner.require_suited_to(response)
    if isinstance(learner, ResponseStack) and learner.forest:
        return dataclasses.replace(learner, forest=_found(learner.forest))
    return _found(learner) if isinstance(learner, RegressionForestSRC | Glm) else learner


def _learner(choice: Any) -> Any:
    if isinstance(choice, str):
        require_choice("The response learner", choice, ["auto", *_FAMILIES])
        return _best() if choice == "auto" else _FAMILIES[choice]()
    if isinstance(choice, type):
        raise InputError(f"The response learner is a class. Call it, as in {choice.__name__}().")
    if isinstance(choice, ResponseLearner):
        return choice
    if isinstance(choice, RandomForestSRC):
        return RegressionForestSRC(**{name: value for name, value in choice.arguments.items() if name != "ntime"})
    if isinstance(choice, SurvivalLearner | TreatmentLearner):
        learns = "censored times" if isinstance(choice, SurvivalLearner) else "treatment"
        raise InputError(
            f"{type(choice).__name__} learns {learns}, so it cannot learn a response. Use 'native', 'r', "
            "'parametric', ResponseStack(), RandomForestSRC(), Glm() or a scikit-learn estimator."
        )
    if hasattr(choice, "fit") and hasattr(choice, "get_params"):
        from npsaci_r.learners.response.scikit import ScikitResponse  # scikit-learn is slow to load

        return ScikitResponse(choice)
    raise InputError(f"{choice!r} cannot be the response learner.")


def _best() -> ResponseStack:
    if problem := r_environment().problem([RegressionForestSRC.package]):
        notify(f"Using the native response learner, because {problem.cause}. For R's forest, run: {problem.command}")
        return ResponseStack()
    notify(f"Using {RegressionForestSRC.package} in the response learner.")
    return ResponseStack(forest=RegressionForestSRC())


def _found(learner: InR) -> InR:
    packages = [] if isinstance(learner, Glm) else [learner.package]  # glm comes with R
    environment = r_environment()
    environment.require(packages)
    learner = copy.copy(learner)
    learner.versions = {name: environment.versions[name] for name in ("R", "rpy2", *packages)}
    return learner

"""A user's own object as the learner of a response."""

from typing import Any

from npsaci_r.learners.protocols import SurvivalLearner, TreatmentLearner
from npsaci_r.learners.r.random_forest_src import RandomForestSRC
from npsaci_r.learners.response.in_r import RegressionForestSRC
from npsaci_r.learners.response.protocols import ResponseLearner
from npsaci_r.messages import InputError
from npsaci_r.text import Text


def adopt_for_response(role: str, choice: Any) -> Any:
    """Return a learner, R's forest or a scikit-learn estimator as the learner of this role, or refuse it."""
    if isinstance(choice, ResponseLearner):
        return choice
    if isinstance(choice, RandomForestSRC):
        return RegressionForestSRC(**{name: value for name, value in choice.arguments.items() if name != "ntime"})
    if isinstance(choice, SurvivalLearner | TreatmentLearner):
        raise InputError(
            Text(
                "{learner} learns {what}, so it cannot learn a response. Use 'native', 'r', 'parametric', "
                "`ResponseStack()`, `RandomForestSRC()`, `Glm()` or a scikit-learn estimator.",
                learner=type(choice).__name__,
                what="censored times" if isinstance(choice, SurvivalLearner) else "treatment",
            )
        )
    if hasattr(choice, "fit") and hasattr(choice, "get_params"):
        from npsaci_r.learners.response.scikit import ScikitResponse  # scikit-learn is slow to load

        return ScikitResponse(choice)
    raise InputError(f"{choice!r} cannot be the {role} learner.")

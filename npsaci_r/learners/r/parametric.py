"""The paper's parametric comparator: Cox models and a mixed binary regression."""

import dataclasses
import re
import warnings
from typing import Any

import numpy as np

from npsaci_r.learners.models import CoxModel, Propensity
from npsaci_r.learners.protocols import SurvivalData, TreatmentData
from npsaci_r.learners.r import session
from npsaci_r.learners.r.base import RLearner, treatment_inputs
from npsaci_r.learners.r.separation import prior_rows
from npsaci_r.messages import InputError, require_choice

_BINOMIAL = re.compile(r"""binomial(?:\((?:(?:link=)?["']?(\w+)["']?)?\))?""")


class Coxph(RLearner):
    """`survival::coxph`, linear in every feature.

    Args:
        arguments: Those of `coxph` and `coxph.control`, with underscores for dots.
    """

    package, function = "survival", "coxph"

    def fit_survival(self, data: SurvivalData, seed: int) -> CoxModel:
        inputs = {"features": data.features, "time": data.order, "status": data.status}
        fit = session.call("fit_cox", inputs, self.arguments, seed)
        orders, times = data.steps()
        if not all(np.isfinite(each).all() for each in fit.values()):
            raise session.RError("the fit diverged; there may be too few events for this many covariates.")
        return CoxModel(
            times[np.searchsorted(orders, fit["times"])], fit["baseline"], fit["centre"], fit["coefficients"]
        )


class Glmer(RLearner):
    """`lme4::glmer` with a random intercept.

    Args:
        link: "logit" or "probit". A `family` such as "binomial(probit)" sets it too.
        arguments: Those of `glmer` and `glmerControl`, with underscores for dots. A list in R is a dict here, as in
            `optCtrl={"maxfun": 1e5}`.
    """

    package, function = "lme4", "glmer"

    def __init__(self, link: str = "logit", **arguments: Any) -> None:
        if (family := arguments.pop("family", None)) is not None:
            found = _BINOMIAL.fullmatch(str(family).replace(" ", ""))
            if not found:
                raise InputError(f"Treatment is binary, so glmer's family must be 'binomial', not {family!r}.")
            if found[1] and link not in ("logit", found[1]):
                raise InputError(f"glmer's link {link!r} contradicts its family {family!r}.")
            link = found[1] or link
        require_choice("link", link, ("logit", "probit"))
        super().__init__(link=link, **arguments)
        if self.arguments.get("devFunOnly"):
            raise InputError("With devFunOnly, glmer fits nothing.")

    def fit_treatment(self, data: TreatmentData, seed: int) -> Propensity:
        # glmer's optimisers fail on covariates far from unit scale. The others go to R just as they are.
        mean, sd = data.features.mean(axis=0), data.features.std(axis=0)
        awkward = (sd > 5) | (sd < 0.05) | (np.abs(mean) > 5 * sd)
        centre, scale = np.where(awkward, mean, 0), np.where(awkward, sd, 1)
        features, new_features = ((each - centre) / scale for each in (data.features, data.new_features))
        inputs = treatment_inputs(dataclasses.replace(data, features=features, new_features=new_features))
        prior = prior_rows(features, data.treatment, new_features)
        if len(prior):
            warnings.warn(
                f"The data cannot determine {len(prior)} of the coefficients, as when the few people with some value "
                "of a covariate all have one treatment, so those got a weak prior. Merge rare levels, or use fewer "
                "covariates.",
                UserWarning,
                stacklevel=2,
            )
        fit = session.call("fit_glmer", inputs | {"prior": prior, "prior_rows": len(prior)}, self.arguments, seed)
        return Propensity(fit["linear"], self.arguments["link"], float(fit["sd"][0]))

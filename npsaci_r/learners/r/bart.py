"""Treatment with dbarts."""

import dataclasses
from typing import Any

import numpy as np

from npsaci_r.learners.models import Propensity
from npsaci_r.learners.protocols import TreatmentData
from npsaci_r.learners.r import session
from npsaci_r.learners.r.base import RLearner, treatment_inputs
from npsaci_r.learners.treatment.ensemble import TreatmentEnsemble
from npsaci_r.learners.tuning import Tunable, Tuning
from npsaci_r.messages import require_choice, require_whole

_PRIORS = {"k": None, "power": 2.0, "base": 0.95, "n.cuts": 100, "useQuantiles": False, "n.chains": 1, "n.thin": 1}
_SMALL = {"n.trees": 75, "n.burn": 300, "n.samples": 700}
_LARGE = {"n.trees": 25, "n.burn": 100, "n.samples": 100}
_LARGE_ROWS = 20_000
_SMALL_ON_OFFSET = {"n.trees": 25, "n.burn": 50, "n.samples": 150}
_LARGE_ON_OFFSET = {"n.trees": 10, "n.burn": 15, "n.samples": 25}


class Dbarts(RLearner):
    """Random-intercept probit BART, as `dbarts::rbart_vi` defines it, at a cost in proportion to the rows.

    Args:
        arguments: Any of `n_trees`, `n_burn` and `n_samples` (75, 300 and 700; from 20,000 rows 25, 100 and 100), and
            `n_chains`, `n_thin`, `k`, `power`, `base`, `n_cuts` and `useQuantiles`, which mean what they do in dbarts.
    """

    package, function = "dbarts", "dbarts"

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        for name, value in self.arguments.items():
            require_choice("An argument of Dbarts", name, {**_SMALL, **_PRIORS})
            if name.startswith("n."):
                require_whole(name, value, 0 if name == "n.burn" else 1)

    def fit_treatment(self, data: TreatmentData, seed: int) -> Propensity:
        if data.features.shape[1] == 0:
            # With nothing to split on, the model is a probit intercept plus the random one.
            from npsaci_r.learners.treatment.treatment_stack import TreatmentStack  # scikit-learn is slow to load

            return TreatmentStack().fit_treatment(data, seed)
        arguments = {**_PRIORS, **(_SMALL if len(data.treatment) < _LARGE_ROWS else _LARGE), **self.arguments}
        fit = session.call("fit_bart", treatment_inputs(data), arguments, seed)
        return Propensity(fit["linear"], "probit", float(fit["sd"][0]))


class OffsetDbarts(Dbarts, Tunable):
    """`Dbarts` with the linear predictor of `TreatmentEnsemble` as its offset, so the trees learn what that leaves.

    BART alone underfits smooth confounders.

    Args:
        arguments: Those of `Dbarts`, with a shorter chain by default: `n_trees`, `n_burn` and `n_samples` are 25, 50
            and 150, and from 20,000 rows 10, 15 and 25.
    """

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"name": "dbarts::dbarts on an offset", "offset": TreatmentEnsemble().describe()}

    def tune(self, data: TreatmentData, seed: int) -> Tuning:
        """Return the calibration of the offset.

        Args:
            data: The training rows.
            seed: It decides the inner folds and the members' random draws.
        """
        return TreatmentEnsemble().tune(data, seed)

    def fit_treatment(self, data: TreatmentData, seed: int) -> Propensity:
        ensemble = TreatmentEnsemble()
        if self.tuning is not None:
            ensemble = ensemble.with_tuning(self.tuning)
        rows = len(data.treatment)
        everyone = dataclasses.replace(data, new_features=np.vstack([data.features, data.new_features]))
        smooth = ensemble.fit_treatment(everyone, seed)
        if data.features.shape[1] == 0:
            return dataclasses.replace(smooth, linear=smooth.linear[rows:])
        arguments = {**_PRIORS, **(_SMALL_ON_OFFSET if rows < _LARGE_ROWS else _LARGE_ON_OFFSET), **self.arguments}
        fit = session.call("fit_bart", treatment_inputs(data) | {"offset": smooth.linear[:rows]}, arguments, seed)
        return Propensity(smooth.linear[rows:] + fit["linear"], "probit", float(fit["sd"][0]))

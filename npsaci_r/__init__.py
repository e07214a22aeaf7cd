"""Direct, spillover and overall effects on a censored event time, when people in a cluster affect one another."""

import importlib
from typing import TYPE_CHECKING, Any

from npsaci_r.compile_cache import ensure_compile_cache as _ensure_compile_cache
from npsaci_r.released_paths import install as _keep_released_paths

__version__ = "0.2.0"

if TYPE_CHECKING:
    from npsaci_r import datasets as datasets
    from npsaci_r.api import estimate as estimate
    from npsaci_r.api import ipcw as ipcw
    from npsaci_r.api import pool as pool
    from npsaci_r.checking import check_data as check_data
    from npsaci_r.compat import estimator as estimator
    from npsaci_r.data.formats.read import read_data as read_data
    from npsaci_r.data.peers import Among as Among
    from npsaci_r.data.peers import Nearby as Nearby
    from npsaci_r.data.peers import Network as Network
    from npsaci_r.data.peers import Sharing as Sharing
    from npsaci_r.designs.as_assigned import AsAssigned as AsAssigned
    from npsaci_r.designs.trial_designs import Bernoulli as Bernoulli
    from npsaci_r.designs.trial_designs import Blocked as Blocked
    from npsaci_r.designs.trial_designs import ClusterRandomized as ClusterRandomized
    from npsaci_r.designs.trial_designs import TwoStage as TwoStage
    from npsaci_r.learners.choice import Learners as Learners
    from npsaci_r.learners.r.bart import Dbarts as Dbarts
    from npsaci_r.learners.r.bart import OffsetDbarts as OffsetDbarts
    from npsaci_r.learners.r.parametric import Coxph as Coxph
    from npsaci_r.learners.r.parametric import Glmer as Glmer
    from npsaci_r.learners.r.random_forest_src import RandomForestSRC as RandomForestSRC
    from npsaci_r.learners.response.in_r import Glm as Glm
    from npsaci_r.learners.response.response_stack import ResponseStack as ResponseStack
    from npsaci_r.learners.survival.hazard_regression import HazardRegression as HazardRegression
    from npsaci_r.learners.survival.survival_forest import SurvivalForest as SurvivalForest
    from npsaci_r.learners.survival.survival_stack import SurvivalStack as SurvivalStack
    from npsaci_r.learners.treatment.ensemble import TreatmentEnsemble as TreatmentEnsemble
    from npsaci_r.learners.treatment.treatment_stack import TreatmentStack as TreatmentStack
    from npsaci_r.messages import FitError as FitError
    from npsaci_r.messages import InputError as InputError
    from npsaci_r.messages import NpsaciError as NpsaciError
    from npsaci_r.messages import NpsaciWarning as NpsaciWarning
    from npsaci_r.messages import RUnavailableError as RUnavailableError
    from npsaci_r.outcomes import RMST as RMST
    from npsaci_r.outcomes import Mean as Mean
    from npsaci_r.outcomes import MeanTime as MeanTime
    from npsaci_r.outcomes import Rate as Rate
    from npsaci_r.outcomes import Risk as Risk
    from npsaci_r.outcomes import Transformed as Transformed
    from npsaci_r.planning.plan import plan_trial as plan_trial
    from npsaci_r.policies.cips import CIPS as CIPS
    from npsaci_r.policies.custom import CustomPolicy as CustomPolicy
    from npsaci_r.policies.custom import CustomWeights as CustomWeights
    from npsaci_r.policies.custom import independent_table as independent_table
    from npsaci_r.policies.ppss import PPSS as PPSS
    from npsaci_r.policies.target_coverage import TargetCoverage as TargetCoverage
    from npsaci_r.policies.tpb import TPB as TPB
    from npsaci_r.policies.type_b import AllOrNone as AllOrNone
    from npsaci_r.policies.type_b import TypeB as TypeB
    from npsaci_r.result import Result as Result
    from npsaci_r.result import load as load
    from npsaci_r.study.confounding import Confounding as Confounding

# Names are imported on first use, which keeps `import npsaci_r` and `npsaci --help` quick.
_NAMES_BY_MODULE = {
    "api": ["estimate", "ipcw", "pool"],
    "checking": ["check_data"],
    "compat": ["estimator"],
    "data.formats.read": ["read_data"],
    "data.peers": ["Among", "Nearby", "Network", "Sharing"],
    "study.confounding": ["Confounding"],
    "learners.choice": ["Learners"],
    "learners.treatment.ensemble": ["TreatmentEnsemble"],
    "learners.survival.survival_forest": ["SurvivalForest"],
    "learners.survival.hazard_regression": ["HazardRegression"],
    "learners.treatment.treatment_stack": ["TreatmentStack"],
    "learners.r.bart": ["Dbarts", "OffsetDbarts"],
    "learners.r.random_forest_src": ["RandomForestSRC"],
    "learners.response.in_r": ["Glm"],
    "learners.response.response_stack": ["ResponseStack"],
    "learners.r.parametric": ["Coxph", "Glmer"],
    "learners.survival.survival_stack": ["SurvivalStack"],
    "messages": ["FitError", "InputError", "NpsaciError", "NpsaciWarning", "RUnavailableError"],
    "outcomes": ["RMST", "Mean", "MeanTime", "Rate", "Risk", "Transformed"],
    "designs.as_assigned": ["AsAssigned"],
    "designs.trial_designs": ["Bernoulli", "Blocked", "ClusterRandomized", "TwoStage"],
    "planning.plan": ["plan_trial"],
    "policies.cips": ["CIPS"],
    "policies.custom": ["CustomPolicy", "CustomWeights", "independent_table"],
    "policies.ppss": ["PPSS"],
    "policies.target_coverage": ["TargetCoverage"],
    "policies.tpb": ["TPB"],
    "policies.type_b": ["AllOrNone", "TypeB"],
    "result": ["Result", "load"],
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
__all__ = ["datasets"]
__all__ += _MODULE_OF
_ensure_compile_cache()
_keep_released_paths()


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return importlib.import_module("npsaci_r.datasets")
    if name in _MODULE_OF:
        return getattr(importlib.import_module(f"npsaci_r.{_MODULE_OF[name]}"), name)
    raise AttributeError(f"module 'npsaci_r' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])

"""The authors' R function `estimator`, in Python."""

from collections.abc import Sequence
from typing import Any

from npsaci_r.api import estimate
from npsaci_r.data.cohort import ROLES
from npsaci_r.learners.choice import Learners, papers_learners
from npsaci_r.messages import require_choice
from npsaci_r.outcomes import Risk
from npsaci_r.policies.tpb import TPB
from npsaci_r.policies.type_b import TypeB
from npsaci_r.result import Result

_POLICIES = {"TypeB": TypeB, "TPB": TPB}
_METHODS = ("nonpara", "para")


def estimator(
    data: Any,
    X_T_names: Sequence[str],
    X_C_names: Sequence[str],
    X_A_names: Sequence[str],
    policy: str,
    taus: Any,
    thetas: Any,
    theta0: float,
    K: int = 2,
    r: int = 0,
    bounding: bool = True,
    Tfit_method: str = "nonpara",
    Cfit_method: str = "nonpara",
    Afit_method: str = "nonpara",
    folds: str | None = None,
    seed: int | None = None,
    extrapolate: bool = True,
) -> Result:
    """The authors' function, with underscores for dots. `data` has the columns id, Y, D and A.

    As there, models see no peer covariates and limits use normal quantiles. "nonpara" is their forests and BART,
    or the native learners where those are not installed; "para" is Cox and logistic mixed models. `r=0` is the
    exact sum, and `folds` names a column to use in place of `K` drawn folds. As there, every row gets limits, but with
    a warning where the data do not support it; `extrapolate=False` withholds those.
    """
    require_choice("policy", policy, _POLICIES)
    methods = {"Tfit_method": Tfit_method, "Cfit_method": Cfit_method, "Afit_method": Afit_method}
    for name, method in methods.items():
        require_choice(name, method, _METHODS)
    flexible = papers_learners(
        [role for role, method in zip(ROLES, methods.values(), strict=True) if method == "nonpara"]
    )
    return estimate(
        data,
        cluster="id",
        time="Y",
        event="D",
        treatment="A",
        covariates={"event": X_T_names, "censoring": X_C_names, "treatment": X_A_names},
        policy=_POLICIES[policy](thetas, theta0),
        outcome=Risk(taus),
        learners=Learners(**dict.fromkeys(ROLES, "parametric") | flexible),
        folds=K if folds is None else folds,
        seed=seed,
        bounded=bounding,
        subsample=r,
        peer_covariates=False,
        small_sample=False,
        extrapolate=extrapolate,
    )

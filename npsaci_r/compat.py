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
from npsaci_r.text import Text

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
    """The authors' function, with underscores for dots.

    As there, the models see no peer covariates, and limits use normal quantiles.

    Args:
        data: A data frame or a file with one row a person: id is the cluster, Y the time, D the event and A the
            treatment.
        X_T_names: The covariates of the event model.
        X_C_names: The covariates of the censoring model.
        X_A_names: The covariates of the treatment model.
        policy: "TypeB" or "TPB".
        taus: The times at which to estimate the risk.
        thetas: The policy's values.
        theta0: The value from which spillover and overall effects are measured.
        K: The number of folds.
        r: The number of allocations to draw in each cluster, or 0 for the exact sum.
        bounding: Whether to scale the weights to a mean of 1 in each fold.
        Tfit_method: The event model. "nonpara" is the authors' forest, or the native learners where that is not
            installed; "para" is a Cox model.
        Cfit_method: The censoring model, as for `Tfit_method`.
        Afit_method: The treatment model. "nonpara" is BART, or the native learners where that is not installed; "para"
            is a logistic mixed model.
        folds: A column that gives each cluster's fold, in place of `K` drawn folds.
        seed: Decides every random draw.
        extrapolate: Whether rows that the data do not support get limits, with a warning, as in the authors' code.
    """
    require_choice("policy", policy, _POLICIES)
    methods = {"Tfit_method": Tfit_method, "Cfit_method": Cfit_method, "Afit_method": Afit_method}
    for name, method in methods.items():
        require_choice(Text("`{name}`", name=name), method, _METHODS)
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
        tuning="each",
        seed=seed,
        bounded=bounding,
        subsample=r,
        peer_covariates=False,
        small_sample=False,
        extrapolate=extrapolate,
    )

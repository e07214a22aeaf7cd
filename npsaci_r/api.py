"""The estimators: check, fit, estimate."""

import inspect
import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from npsaci_r.analysis import analysis_of
from npsaci_r.designs.trial_designs import TrialDesign
from npsaci_r.learners.choice import Learners
from npsaci_r.messages import InputError
from npsaci_r.options import DECLARED, Covariates, Options, documentation
from npsaci_r.outcomes import Outcome, Risk
from npsaci_r.policies.base import Policy
from npsaci_r.policies.type_b import TypeB
from npsaci_r.result import Result
from npsaci_r.results.assemble import announced
from npsaci_r.results.pooling import pooled_tables
from npsaci_r.study.confounding import Confounding

EntryPoint = TypeVar("EntryPoint", bound=Callable[..., Result])


def _documented(entry_point: EntryPoint) -> EntryPoint:
    """End the docstring with the help of each option in the signature."""
    options = documentation(name for name in inspect.signature(entry_point).parameters if name in DECLARED)
    data = "data: A data frame (pandas, polars, Arrow or rpy2) or a file's path, with one row a person."
    entry_point.__doc__ = f"{(entry_point.__doc__ or '').rstrip()}\n\n    Args:\n        {data}\n{options}\n"
    return entry_point


@_documented
def estimate(
    data: Any,
    *,
    cluster: Hashable | list[Hashable],
    time: Hashable | None = Options.time,
    event: Hashable | None = Options.event,
    response: Hashable | None = Options.response,
    person_time: Hashable | None = Options.person_time,
    start: Hashable | None = Options.start,
    out_of: Hashable | None = Options.out_of,
    at_risk: Hashable | None = Options.at_risk,
    treatment: Hashable | None = Options.treatment,
    covariates: Covariates = Options.covariates,
    person: Hashable | None = Options.person,
    origin: Any = Options.origin,
    treatment_time: Hashable | None = Options.treatment_time,
    landmark: float | None = Options.landmark,
    imputation: Hashable | None = Options.imputation,
    eligible: Hashable | None = Options.eligible,
    uptake: Hashable | None = Options.uptake,
    design: TrialDesign | None = Options.design,
    policy: Policy | Sequence[Policy] | None = Options.policy,
    outcome: Outcome | Sequence[Outcome] | None = Options.outcome,
    average: str = Options.average,
    sample_weight: Hashable | None = Options.sample_weight,
    by: Hashable | None = Options.by,
    peers: Any = Options.peers,
    confounding: Confounding | None = Options.confounding,
    extrapolate: bool = Options.extrapolate,
    labels: Mapping[str, str] | None = Options.labels,
    learners: str | Learners = Options.learners,
    folds: int | str = Options.folds,
    splits: int | str = Options.splits,
    tuning: str = Options.tuning,
    small_trial: bool | None = Options.small_trial,
    seed: int | None = Options.seed,
    bounded: bool = Options.bounded,
    weights: str = Options.weights,
    subsample: int | None = Options.subsample,
    peer_covariates: bool = Options.peer_covariates,
    censoring_floor: float = Options.censoring_floor,
    level: float = Options.level,
    bands: str = Options.bands,
    bootstrap: int = Options.bootstrap,
    small_sample: bool = Options.small_sample,
    keep_scores: bool = Options.keep_scores,
    event_value: Any = Options.event_value,
    censored_values: Any = Options.censored_values,
    competing_values: Any = Options.competing_values,
    treated_value: Any = Options.treated_value,
    categorical: Sequence[Hashable] | None = Options.categorical,
    na_values: Any = Options.na_values,
    date_order: str | None = Options.date_order,
    missing: str = Options.missing,
    n_jobs: int = Options.n_jobs,
    client: Any = Options.client,
    cache: str | os.PathLike[str] | None = Options.cache,
    progress: bool | None = Options.progress,
) -> Result:
    """Estimate mean outcomes and effects under treatment policies.

    The estimator is nonparametric and cross-fitted. A trial with few clusters gets a small regression instead.
    """
    return analysis_of(data, Options.among(locals())).run()


@_documented
def ipcw(
    data: Any,
    *,
    cluster: Hashable | list[Hashable],
    time: Hashable | None = Options.time,
    event: Hashable | None = Options.event,
    treatment: Hashable | None = Options.treatment,
    covariates: Covariates = Options.covariates,
    person: Hashable | None = Options.person,
    origin: Any = Options.origin,
    treatment_time: Hashable | None = Options.treatment_time,
    landmark: float | None = Options.landmark,
    imputation: Hashable | None = Options.imputation,
    policy: TypeB | Sequence[TypeB] | None = Options.policy,
    outcome: Risk | Sequence[Risk] | None = Options.outcome,
    extrapolate: bool = Options.extrapolate,
    labels: Mapping[str, str] | None = Options.labels,
    censoring_model: str = Options.censoring_model,
    seed: int | None = Options.seed,
    level: float = Options.level,
    bands: str = Options.bands,
    bootstrap: int = Options.bootstrap,
    keep_scores: bool = Options.keep_scores,
    event_value: Any = Options.event_value,
    censored_values: Any = Options.censored_values,
    treated_value: Any = Options.treated_value,
    categorical: Sequence[Hashable] | None = Options.categorical,
    na_values: Any = Options.na_values,
    date_order: str | None = Options.date_order,
    missing: str = Options.missing,
    response: None = None,
    person_time: None = None,
    start: None = None,
    out_of: None = None,
    at_risk: None = None,
    competing_values: None = None,
    design: None = None,
    average: str = Options.average,
    sample_weight: None = None,
    by: None = None,
    confounding: None = None,
    eligible: None = None,
    uptake: None = None,
    peers: None = None,
) -> Result:
    """The parametric comparator of Chakladar et al.: inverse probability weighting with a sandwich variance.

    It is consistent only if its parametric models of treatment and censoring are right. `seed` serves the bands alone.
    The arguments from `response` on are refused by name; `estimate` has them.
    """
    return analysis_of(data, Options.among(locals()), ipcw=True).run()


def pool(results: Iterable[Result]) -> Result:
    """Combine the results of one analysis of several imputed data sets, by Rubin's rules.

    The degrees of freedom are Barnard and Rubin's, and ratios are pooled on the log scale. `missing_information()` of
    the result gives the fraction of missing information.

    Args:
        results: One result for each imputed data set, all from the same call on the same clusters.
    """
    results = list(results) if isinstance(results, Iterable) else []
    if not results or not all(isinstance(each, Result) for each in results):
        raise InputError("pool needs a list of results, one for each imputed data set.")
    return announced(Result.of(pooled_tables(results)))

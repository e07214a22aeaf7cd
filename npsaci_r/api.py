"""The estimators: check, fit, estimate."""

import os
import secrets
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from npsaci_r.data.check import Columns, build_cohort
from npsaci_r.data.read import as_frame
from npsaci_r.estimation import arguments
from npsaci_r.estimation.cache import open_cache, remembered_seed
from npsaci_r.estimation.crossfit import cross_fit
from npsaci_r.estimation.ipcw import fit_ipcw
from npsaci_r.estimation.plan import Plan
from npsaci_r.learners.choice import Learners, choose_learners
from npsaci_r.messages import require_choice, require_flag, require_whole
from npsaci_r.outcomes import Outcome, Risk
from npsaci_r.policies.base import Policy
from npsaci_r.policies.type_b import TypeB
from npsaci_r.results import assemble
from npsaci_r.results.result import Result

Covariates = Sequence[Hashable] | Mapping[str, Sequence[Hashable]] | None


def estimate(
    data: Any,
    *,
    cluster: Hashable,
    time: Hashable,
    event: Hashable,
    treatment: Hashable,
    covariates: Covariates = None,
    policy: Policy | Sequence[Policy],
    outcome: Outcome | Sequence[Outcome],
    learners: str | Learners = "auto",
    folds: int | str = 5,
    splits: int = 1,
    seed: int | None = None,
    bounded: bool = True,
    weights: str = "allocation",
    subsample: int | None = None,
    peer_covariates: bool = True,
    censoring_floor: float = 0.01,
    level: float = 0.95,
    bands: str = "theta",
    bootstrap: int = 1000,
    small_sample: bool = True,
    keep_scores: bool = False,
    event_value: Any = None,
    treated_value: Any = None,
    categorical: Sequence[Hashable] | None = None,
    missing: str = "error",
    n_jobs: int = 1,
    client: Any = None,
    cache: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Result:
    """Estimate mean outcomes and effects under treatment policies, by nonparametric cross-fitting.

    Args:
        data: A data frame (pandas, polars, or anything Arrow takes) or a file's path, with one row a person.
        cluster: The column of cluster ids.
        time: The column of times to the event or to censoring.
        event: The column that tells events from censoring: 0/1, logical, yes/no, or 1/2 as R's `Surv` reads it.
        treatment: The column of binary treatments.
        covariates: Columns for all three models, or {"event": [...], "censoring": [...], "treatment": [...]}.
        policy: `TypeB`, `TPB`, `CIPS`, `PPSS`, `AllOrNone`, `CustomPolicy` or `CustomWeights`, or a list of them.
        outcome: `Risk`, `RMST`, `Transformed` or `MeanTime`, or a list of them.
        learners: "auto", "r", "native", "parametric", or a `Learners`.
        folds: The number of folds, or a column that gives each cluster's fold.
        splits: How many times to draw the folds. Estimates and variances are medians over the splits.
        seed: Decides every random draw. Without one, a seed is drawn and recorded in `result.settings`.
        bounded: Scale the weights to a mean of 1 in each fold.
        weights: "allocation", as in the paper, or "exposure", which is more precise in large clusters but assumes
            that peers matter only through how many are treated.
        subsample: Draw this many allocations a cluster, as the paper does, in place of the exact sum.
        peer_covariates: Let the models see the peers' covariate means and the cluster's size.
        censoring_floor: The least censoring survival that a score divides by. Diagnostics count its uses.
        level: The confidence level.
        bands: Whether `UCL` and `UCU` are uniform over policy values ("theta"), times ("tau") or "both".
        bootstrap: The number of multiplier draws behind bands and tests.
        small_sample: Widen limits where a few clusters carry the estimate; False gives the paper's limits and bands.
        keep_scores: Keep the cluster scores however large they are, and save them with the result.
        event_value: The value of `event` that marks an event, if it is none of the usual ones.
        treated_value: Likewise for `treatment`.
        categorical: Covariates that are categories although they look like numbers.
        missing: "error", "drop" (people), "impute" (covariates), or "impute+drop".
        n_jobs: Worker processes; -1 for one a core.
        client: A Dask client to run on, in place of local workers.
        cache: A folder that keeps fitted models, so that a run resumes and other policies or outcomes reuse them.
        progress: Show a progress bar. By default it appears once a run has lasted a few seconds.
    """
    fold_column = folds if isinstance(folds, str) else None
    columns = Columns(
        cluster, time, event, treatment, covariates, fold_column, categorical, event_value, treated_value, missing
    )
    inference = arguments.inference_options(level, bands, small_sample)
    require_choice("weights", weights, ("allocation", "exposure"))
    subsample = require_whole("subsample", subsample or 0, 0)
    splits, bootstrap = require_whole("splits", splits, 1), require_whole("bootstrap", bootstrap, 100)
    n_jobs = arguments.worker_count(n_jobs)
    arguments.check_client(client)
    policies, outcomes = arguments.request(policy, outcome, bootstrap)

    cohort = build_cohort(as_frame(data), columns)
    fold_count = arguments.fold_count(cohort, folds, splits)
    outcome_columns = arguments.outcome_columns(outcomes, cohort)
    cache_folder = None if cache is None else open_cache(cache)
    if seed is None:
        seed = remembered_seed(cache_folder) if cache_folder else secrets.randbelow(2**31)
    plan = Plan(
        cohort=cohort,
        policies=[each.for_cohort(cohort, subsample, weights) for each in policies],
        outcomes=outcome_columns,
        folds=fold_count,
        splits=splits,
        seed=require_whole("seed", seed, 0),
        bounded=require_flag("bounded", bounded),
        weights=weights,
        subsample=subsample,
        peer_covariates=require_flag("peer_covariates", peer_covariates),
        censoring_floor=arguments.fraction("censoring_floor", censoring_floor),
        bootstrap=bootstrap,
        small_sample=inference.small_sample,
        keep_scores=require_flag("keep_scores", keep_scores)
        or arguments.scores_are_small(cohort, policies, outcomes, splits),
        cache=cache_folder,
        learners=choose_learners(learners),
    )
    fit = cross_fit(plan, n_jobs, client, progress)
    return assemble.from_cross_fit(plan, fit, columns, inference, save_scores=keep_scores)


def ipcw(
    data: Any,
    *,
    cluster: Hashable,
    time: Hashable,
    event: Hashable,
    treatment: Hashable,
    covariates: Covariates = None,
    policy: TypeB | Sequence[TypeB],
    outcome: Risk | Sequence[Risk],
    seed: int | None = None,
    level: float = 0.95,
    bands: str = "theta",
    bootstrap: int = 1000,
    keep_scores: bool = False,
    event_value: Any = None,
    treated_value: Any = None,
    categorical: Sequence[Hashable] | None = None,
    missing: str = "error",
) -> Result:
    """The parametric comparator of Chakladar et al.: inverse probability weighting with a sandwich variance.

    It is consistent only if treatment follows a logistic mixed model and censoring an exponential model with gamma
    frailty. Arguments are those of `estimate`; `seed` serves the bands alone.
    """
    columns = Columns(
        cluster, time, event, treatment, covariates, None, categorical, event_value, treated_value, missing
    )
    inference = arguments.inference_options(level, bands, small_sample=False)
    bootstrap = require_whole("bootstrap", bootstrap, 100)
    seed = secrets.randbelow(2**31) if seed is None else require_whole("seed", seed, 0)
    policies, outcomes = arguments.request(policy, outcome, bootstrap)
    cohort = build_cohort(as_frame(data), columns)
    fit = fit_ipcw(cohort, policies, arguments.outcome_columns(outcomes, cohort))
    return assemble.from_ipcw(fit, columns, inference, bootstrap, seed, require_flag("keep_scores", keep_scores))

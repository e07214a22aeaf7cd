"""An analysis behind any entry point. Making one checks everything that can be checked; running it fits."""

import dataclasses
import secrets
from functools import partial
from typing import Any

from npsaci_r.comparator.ipcw import fit_ipcw
from npsaci_r.comparator.result import from_ipcw
from npsaci_r.data.build import Columns, build_cohort
from npsaci_r.data.cohort import ROLES, Cohort
from npsaci_r.data.formats.read import as_frame
from npsaci_r.estimation import arguments
from npsaci_r.estimation.averages import Target, averages
from npsaci_r.estimation.nuisance.cache import open_cache, remembered_seed
from npsaci_r.estimation.plan import CrossFitPlan
from npsaci_r.estimation.running.cross_fitting import cross_fit
from npsaci_r.learners.choice import Learners, choose_learners
from npsaci_r.learners.response.choice import response_learner
from npsaci_r.messages import InputError
from npsaci_r.options import DECLARED, Options
from npsaci_r.results import assemble
from npsaci_r.results.result import Result
from npsaci_r.results.study import Study
from npsaci_r.sensitivity import confounding
from npsaci_r.sensitivity.adjustment import ConfoundingAdjustment
from npsaci_r.sensitivity.tabulation import sensitivity_of


def columns_of(options: Options) -> Columns:
    shared = {each.name: getattr(options, each.name) for each in dataclasses.fields(Columns) if each.name in DECLARED}
    fold = options.folds if isinstance(options.folds, str) else None
    return Columns(
        **shared, fold=fold, assignment=getattr(options.design, "column", None), known_design=options.design is not None
    )


def study_of(data: Any, options: Options) -> Study:
    policies, outcomes = arguments.question(options)
    if options.confounding is not None:
        confounding.require_observational(options.confounding, options.design)
    columns = columns_of(options)
    cohort = build_cohort(as_frame(data), columns)
    assignment = arguments.assignment_of(cohort, options)
    outcome_columns = arguments.outcome_columns(outcomes, cohort)
    if options.confounding is not None:
        confounding.require_meaning(options.confounding, cohort, outcome_columns)
    policies = [each.for_design(assignment) for each in policies]
    policies = [each.for_cohort(cohort, options.subsample or 0, options.weights) for each in policies]
    targets = [Target(policy, average) for average in averages(cohort, options.average) for policy in policies]
    return Study(options, columns, cohort, assignment, targets, outcome_columns)


class CrossFitAnalysis:
    def __init__(self, data: Any, options: Options) -> None:
        self.study = study = study_of(data, options)
        cohort, outcomes = study.cohort, study.outcomes
        folds = arguments.fold_count(cohort, options.folds, options.splits)
        small = arguments.scores_are_small(cohort, study.policies, outcomes.outcomes, study.averages, options)
        if options.confounding is not None:
            confounding.require_room(
                options.confounding, study.targets, len(outcomes), cohort.cluster_count, options.splits
            )
        cache = None if options.cache is None else open_cache(options.cache)
        drawn = remembered_seed(cache) if cache and options.seed is None else secrets.randbelow(2**31)
        self.plan = CrossFitPlan(
            cohort=cohort,
            assignment=study.assignment,
            targets=study.targets,
            outcomes=outcomes,
            learners=_learners(options, cohort),
            folds=folds,
            splits=options.splits,
            seed=drawn if options.seed is None else options.seed,
            bounded=options.bounded,
            weights=options.weights,
            subsample=options.subsample or 0,
            peer_covariates=options.peer_covariates,
            censoring_floor=options.censoring_floor,
            bootstrap=options.bootstrap,
            small_sample=options.small_sample,
            keep_scores=options.keep_scores or small,
            cache=cache,
            adjustment=options.confounding and ConfoundingAdjustment(options.confounding),
        )

    def run(self) -> Result:
        options = self.study.options
        fit = cross_fit(self.plan, options.n_jobs, options.client, options.progress)
        supplements = {"tipping points": partial(sensitivity_of, self.study, self.plan, fit)}
        return assemble.from_cross_fit(self.study, self.plan, fit, supplements if options.confounding else {})


def _learners(options: Options, cohort: Cohort) -> Learners:
    """Only the models that this analysis fits need a learner that can run here."""
    given, roles = options.learners, ROLES[:2] * (options.response is None) + ROLES[2:] * (options.design is None)
    if cohort.response is None:
        return choose_learners(given, roles)
    if hasattr(given, "fit") or hasattr(given, "fit_response"):
        given = Learners(response=given)
    chosen = choose_learners(given, roles)
    if isinstance(given, Learners):
        given = given.event if given.response is None else given.response
    return dataclasses.replace(chosen, response=response_learner(given, cohort.response[cohort.analysed]))


class IpcwAnalysis:
    OPTIONS = frozenset(
        {name for name, each in DECLARED.items() if each.section in ("Columns", "Reading the data")}
        - {"response", "competing_values"}
        | {"policy", "outcome", "extrapolate", "censoring_model", "seed", "level", "bands", "bootstrap", "keep_scores"}
    )

    def __init__(self, data: Any, options: Options) -> None:
        for name in options.changed():
            if name not in self.OPTIONS:
                raise InputError(
                    f"{name} (--{name.replace('_', '-')}) does not apply to the IPCW estimator. The cross-fitted one, "
                    "estimate, has it."
                )
        self.study = study_of(data, dataclasses.replace(options, small_sample=False))

    def run(self) -> Result:
        study = self.study
        seed = secrets.randbelow(2**31) if study.options.seed is None else study.options.seed
        fit = fit_ipcw(study.cohort, study.policies, study.outcomes, study.options.censoring_model)
        return from_ipcw(study, fit, seed)

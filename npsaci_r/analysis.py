"""An analysis behind any entry point. Making one checks everything that can be checked; running it fits."""

import dataclasses
import secrets
from abc import ABC, abstractmethod
from functools import partial
from pathlib import Path
from typing import Any

from npsaci_r.data.formats.read import as_frame
from npsaci_r.data.imputations import imputed_frames
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.estimators.crossfit.estimator import plan_settings
from npsaci_r.estimators.crossfit.nuisance.cache import open_cache, remembered_seed
from npsaci_r.estimators.crossfit.nuisance.outcome_models import learners_for
from npsaci_r.estimators.crossfit.plan import CrossFitPlan
from npsaci_r.estimators.crossfit.running.cross_fitting import CrossFit, cross_fit
from npsaci_r.estimators.fit import Fit
from npsaci_r.estimators.ipcw.ipcw import fit_ipcw
from npsaci_r.estimators.ipcw.result import ipcw_estimates
from npsaci_r.estimators.small_trial.estimator import fit_small_trial
from npsaci_r.identification.stage import identified
from npsaci_r.learners.choice import FAMILIES, Learners
from npsaci_r.messages import InputError, require_choice
from npsaci_r.options import DECLARED, Options
from npsaci_r.result import Result
from npsaci_r.results import assemble, monte_carlo
from npsaci_r.results.pooling import pooled_tables
from npsaci_r.results.views.stored import attach_stored_views
from npsaci_r.sensitivity.adjustment import ConfoundingAdjustment
from npsaci_r.sensitivity.tabulation import sensitivity_of
from npsaci_r.study import arguments, confounding
from npsaci_r.study.building import build_study
from npsaci_r.study.study import Study
from npsaci_r.threads import one_thread
from npsaci_r.trials.randomization import RandomizationTests
from npsaci_r.trials.uptake import uptake_of

_TYPICAL_AUTO_SPLITS = 25


def study_of(data: Any, options: Options, ipcw: bool = False) -> Study:
    """Return the study, once it has passed the identification checks. Every estimator starts from here."""
    return identified(build_study(data, options, ipcw))


class Analysis(ABC):
    study: Study

    def run(self) -> Result:
        with one_thread():
            return assemble.announced(self.quietly(), depth=1)

    @abstractmethod
    def quietly(self) -> Result:
        """The result, whose notes and warnings have not yet been given."""


def analysis_of(data: Any, options: Options, ipcw: bool = False) -> Analysis:
    if options.imputation is not None:
        return ImputedAnalysis(data, options, ipcw)
    if ipcw:
        return IpcwAnalysis(data, options)
    study = study_of(data, options)
    return SmallTrialAnalysis(study) if study.is_small_trial else CrossFitAnalysis(study)


def _seed(options: Options, cache: Path | None = None) -> int:
    if options.seed is not None:
        return options.seed
    return remembered_seed(cache) if cache else secrets.randbelow(2**31)


def _result(study: Study, fit: assemble.Fit, supplements: assemble.Supplements) -> Result:
    """With what a trial's randomisation adds, whichever estimator ran."""
    if study.cohort.uptake is not None:
        supplements = {**supplements, "uptake": partial(uptake_of, study)}
    result = Result.of(assemble.tables_of(study, fit, supplements))
    if any(isinstance(each, AsAssigned) for each in study.policies):
        result._deferred["randomization_test"] = RandomizationTests(study, result.seed)
    attach_stored_views(result, study)
    return result


class SmallTrialAnalysis(Analysis):
    def __init__(self, study: Study) -> None:
        self.study, options = study, study.options
        for name in vars(options.learners).values() if isinstance(options.learners, Learners) else [options.learners]:
            if isinstance(name, str):
                require_choice("learners", name, ["auto", *FAMILIES])

    def quietly(self) -> Result:
        options = self.study.options
        seed = _seed(options, None if options.cache is None else open_cache(options.cache))
        return _result(self.study, fit_small_trial(self.study, seed), {})


class CrossFitAnalysis(Analysis):
    def __init__(self, study: Study) -> None:
        self.study, options, cohort, outcomes = study, study.options, study.cohort, study.outcomes
        splits = monte_carlo.MOST_SPLITS if isinstance(options.splits, str) else options.splits
        likely = _TYPICAL_AUTO_SPLITS if options.splits == "auto" else splits
        folds = arguments.fold_count(cohort, options.folds, options.splits)
        small = study.scores_are_small(likely)
        if options.confounding is not None:
            confounding.require_room(options.confounding, study.targets, len(outcomes), cohort.cluster_count, likely)
        cache = None if options.cache is None else open_cache(options.cache)
        self.plan = CrossFitPlan(
            cohort=cohort,
            assignment=study.assignment,
            targets=study.targets,
            outcomes=outcomes,
            options=options.of_sections("Fitting", "Confidence intervals"),
            learners=learners_for(cohort, study.assignment is not None, options.learners),
            folds=folds,
            splits=splits,
            seed=_seed(options, cache),
            keep_scores=options.keep_scores or small or cohort.uptake is not None,
            cache=cache,
            adjustment=options.confounding and ConfoundingAdjustment(options.confounding),
        )

    def quietly(self) -> Result:
        study, plan, options = self.study, self.plan, self.study.options
        run = partial(cross_fit, n_jobs=options.n_jobs, client=options.client, progress=options.progress)
        enough = partial(monte_carlo.has_settled, study) if options.splits == "auto" else None
        if enough and plan.adjustment:
            # The sensitivity analysis sets aside room for every split, so it must know their number.
            splits = run(dataclasses.replace(plan, adjustment=None), enough=enough).estimates[0].split_count
            plan, enough = dataclasses.replace(plan, splits=splits), None
        fit = run(plan, enough=enough)
        supplements = {"tipping points": partial(sensitivity_of, study, plan, fit)} if plan.adjustment else {}
        return _result(study, _from_cross_fit(study, plan, fit), supplements)


def _from_cross_fit(study: Study, plan: CrossFitPlan, fit: CrossFit) -> Fit:
    settings = plan_settings(plan) | {
        "splits": fit.estimates[0].split_count,
        "monte_carlo": monte_carlo.monte_carlo_error(study, fit.estimates),
        "versions": assemble.versions() | plan.learners.r_versions(),
        "seconds": dict(fit.seconds),
    }
    return Fit(fit.estimates, fit.checks, settings, fit.covariances, fit.warnings)


class IpcwAnalysis(Analysis):
    OPTIONS = frozenset(
        {name for name, each in DECLARED.items() if each.section in ("Columns", "Reading the data")}
        - {"response", "competing_values", "eligible", "uptake"}
        | {"policy", "outcome", "extrapolate", "labels", "censoring_model"}
        | {"seed", "level", "bands", "bootstrap", "keep_scores"}
    )

    def __init__(self, data: Any, options: Options) -> None:
        for name in options.changed():
            if name not in self.OPTIONS or (name == "missing" and "adjust" in options.missing):
                what = f"missing={options.missing!r}" if name == "missing" else name
                raise InputError(
                    f"{what} (--{name.replace('_', '-')}) does not apply to the IPCW estimator. The cross-fitted one, "
                    "estimate, has it."
                )
        self.study = study_of(data, dataclasses.replace(options, small_sample=False), ipcw=True)

    def quietly(self) -> Result:
        study = self.study
        fit = fit_ipcw(study.cohort, study.policies, study.outcomes, study.options.censoring_model)
        return _result(study, ipcw_estimates(study, fit, _seed(study.options)), {})


class ImputedAnalysis(Analysis):
    """One analysis for each imputation, all with one seed, and Rubin's rules."""

    def __init__(self, data: Any, options: Options, ipcw: bool) -> None:
        if options.confounding is not None:
            arguments.require_compatible(options, [])
        seed = _seed(options, None if options.cache is None else open_cache(options.cache))
        each, self._column = dataclasses.replace(options, imputation=None, seed=seed), str(options.imputation)
        self._analyses = [
            analysis_of(frame, each, ipcw) for frame in imputed_frames(as_frame(data), options.imputation)
        ]
        self.study = self._analyses[0].study

    def quietly(self) -> Result:
        return Result.of(pooled_tables([each.quietly() for each in self._analyses], self._column))

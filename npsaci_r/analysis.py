"""An analysis behind any entry point. Making one checks everything that can be checked; running it fits."""

import secrets
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any

from npsaci_r.data.formats.read import as_frame
from npsaci_r.data.imputations import imputed_frames
from npsaci_r.designs.as_assigned import AsAssigned
from npsaci_r.estimators.crossfit.estimator import plan_for, plan_settings
from npsaci_r.estimators.crossfit.nuisance.cache import open_cache, remembered_seed
from npsaci_r.estimators.crossfit.plan import CrossFitPlan
from npsaci_r.estimators.crossfit.running.cross_fitting import CrossFit, cross_fit, with_rates
from npsaci_r.estimators.crossfit.running.tuning import tune
from npsaci_r.estimators.fit import Fit
from npsaci_r.estimators.ipcw.ipcw import fit_ipcw
from npsaci_r.estimators.ipcw.result import ipcw_estimates
from npsaci_r.estimators.small_trial.estimator import fit_small_trial
from npsaci_r.identification.copies import study_without_copies
from npsaci_r.identification.stage import identified
from npsaci_r.learners.choice import require_known_names
from npsaci_r.messages import InputError
from npsaci_r.options import DECLARED, Options
from npsaci_r.result import Result
from npsaci_r.results import assemble, monte_carlo
from npsaci_r.results.pooling import pooled_tables
from npsaci_r.results.views.stored import attach_stored_views
from npsaci_r.sensitivity.adjustment import ConfoundingAdjustment
from npsaci_r.sensitivity.tabulation import sensitivity_of
from npsaci_r.study import arguments
from npsaci_r.study.study import Study
from npsaci_r.text import Text
from npsaci_r.threads import one_thread
from npsaci_r.trials.randomization import RandomizationTests
from npsaci_r.trials.uptake import uptake_of


def study_of(data: Any, options: Options, ipcw: bool = False) -> Study:
    """Return the study, once it has passed the identification checks. Every estimator starts from here."""
    return identified(study_without_copies(data, options, ipcw))


class Analysis(ABC):
    """A study that has passed every check, with the estimator that will fit it."""

    study: Study

    def run(self) -> Result:
        """Fit the study, give the result's notes and warnings, and return it."""
        with one_thread():
            return assemble.announced(self.quietly(), depth=1)

    @abstractmethod
    def quietly(self) -> Result:
        """Return the result, without giving its notes and warnings."""


def analysis_of(data: Any, options: Options, ipcw: bool = False) -> Analysis:
    """Return the analysis that some data and options call for.

    Args:
        data: A data frame or a file's path.
        options: The call's arguments.
        ipcw: Whether the parametric comparator was asked for.
    """
    if options.imputation is not None:
        return ImputedAnalysis(data, options, ipcw)
    if ipcw:
        return IpcwAnalysis(data, options)
    study = study_of(data, options)
    if study.is_small_trial:
        return SmallTrialAnalysis(study)
    return CrossFitAnalysis(study)


class CrossFitAnalysis(Analysis):
    """The paper's nonparametric estimator."""

    def __init__(self, study: Study) -> None:
        self.study = study
        options = study.options
        plan = plan_for(study, _seed(options), monte_carlo.MOST_SPLITS)
        if options.confounding is not None:
            plan = replace(plan, adjustment=ConfoundingAdjustment(options.confounding))
        self.plan = plan

    def quietly(self) -> Result:
        options = self.study.options
        plan, tuned = tune(self.plan, options.client)
        stops_when_settled = options.splits == "auto"
        if stops_when_settled and plan.adjustment:
            # The sensitivity analysis sets aside room for every split, so a first run must find their number.
            without_adjustment = self._cross_fit(replace(plan, adjustment=None), stops_when_settled)
            plan = replace(plan, splits=without_adjustment.split_count)
            stops_when_settled = False
        fitted = self._cross_fit(plan, stops_when_settled)

        settings = plan_settings(plan) | {
            "splits": fitted.split_count,
            "monte_carlo": monte_carlo.monte_carlo_error(self.study, fitted.estimates),
            "versions": assemble.versions() | plan.learners.r_versions(),
            "seconds": {**tuned.seconds, **fitted.seconds},
        }
        fit = Fit(fitted.estimates, fitted.checks, settings, fitted.covariances, tuned.warnings + fitted.warnings)
        supplements = {}
        if plan.adjustment:
            supplements["tipping points"] = partial(sensitivity_of, self.study, plan, fitted)
        return _result(self.study, fit, supplements)

    def _cross_fit(self, plan: CrossFitPlan, stops_when_settled: bool) -> CrossFit:
        options = self.study.options
        enough = partial(monte_carlo.has_settled, self.study) if stops_when_settled else None
        fitted = cross_fit(plan, options.n_jobs, options.client, options.progress, enough)
        return with_rates(fitted, self.study.outcomes.is_rate)


class SmallTrialAnalysis(Analysis):
    """The regression for a trial with few clusters, which needs no cross-fitting."""

    def __init__(self, study: Study) -> None:
        require_known_names(study.options.learners)
        self.study = study

    def quietly(self) -> Result:
        return _result(self.study, fit_small_trial(self.study, _seed(self.study.options)), {})


class IpcwAnalysis(Analysis):
    """The parametric comparator. It refuses by name every option that is not among `OPTIONS`."""

    OPTIONS = frozenset(
        {name for name, declaration in DECLARED.items() if declaration.section in ("Columns", "Reading the data")}
        - {"response", "person_time", "start", "out_of", "at_risk", "competing_values", "eligible", "uptake"}
        | {"policy", "outcome", "extrapolate", "labels", "censoring_model"}
        | {"seed", "level", "bands", "bootstrap", "keep_scores"}
    )

    def __init__(self, data: Any, options: Options) -> None:
        for name in options.changed():
            if name not in self.OPTIONS:
                raise _not_for_ipcw(name, name)
            if name == "missing" and "adjust" in options.missing:
                raise _not_for_ipcw(name, Text("`missing={value!r}`", value=options.missing))
        self.study = study_of(data, replace(options, small_sample=False), ipcw=True)

    def quietly(self) -> Result:
        study = self.study
        fit = fit_ipcw(study.cohort, study.policies, study.outcomes, study.options.censoring_model)
        return _result(study, ipcw_estimates(study, fit, _seed(study.options)), {})


class ImputedAnalysis(Analysis):
    """One analysis for each imputation, all with one seed, combined by Rubin's rules. `study` is the first one's."""

    def __init__(self, data: Any, options: Options, ipcw: bool) -> None:
        if options.confounding is not None:
            arguments.require_compatible(options, [])
        of_one_imputation = replace(options, imputation=None, seed=_seed(options))
        frames = imputed_frames(as_frame(data), options.imputation)
        self._analyses = [analysis_of(frame, of_one_imputation, ipcw) for frame in frames]
        self._column = str(options.imputation)
        self.study = self._analyses[0].study

    def quietly(self) -> Result:
        results = [analysis.quietly() for analysis in self._analyses]
        return Result.of(pooled_tables(results, self._column))


def _not_for_ipcw(name: str, what: str) -> InputError:
    return InputError(
        Text(
            "{what} (--{flag}) does not apply to the IPCW estimator. The cross-fitted one, estimate, has it.",
            what=what,
            flag=name.replace("_", "-"),
        )
    )


def _seed(options: Options) -> int:
    """Return the user's seed; or else the one that their cache remembers, so that a run resumes; or else a new one."""
    cache = None if options.cache is None else open_cache(options.cache)
    if options.seed is not None:
        return options.seed
    if cache is not None:
        return remembered_seed(cache)
    return secrets.randbelow(2**31)


def _result(study: Study, fit: Fit, supplements: assemble.Supplements) -> Result:
    """Return the result of any estimator's fit, with what a trial's uptake and randomisation add to it."""
    if study.cohort.uptake is not None:
        supplements = {**supplements, "uptake": partial(uptake_of, study)}
    result = Result.of(assemble.tables_of(study, fit, supplements))
    if any(isinstance(policy, AsAssigned) for policy in study.policies):
        result._deferred["randomization_test"] = RandomizationTests(study, result.seed)
    attach_stored_views(result, study)
    return result

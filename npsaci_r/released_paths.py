"""Import paths of earlier releases. Each name stays importable from the module that held it then."""

import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# A released module, and the modules that hold its names now. One that still exists lists only where the rest went.
MOVED = {
    "api": "",
    "data.arrow": "data.formats.arrow",
    "data.cells": "data.formats.cells",
    "data.check": "data.build",
    "data.decimals": "data.formats.decimals",
    "data.decoding": "data.formats.decoding",
    "data.delimited": "data.formats.delimited",
    "data.doubts": "data.checks",
    "data.doubts.codes": "data.checks.codes",
    "data.doubts.coding": "data.checks.coding",
    "data.doubts.labels": "data.checks.labels",
    "data.doubts.rows": "data.checks.rows",
    "data.flags": "data.parsing.flags",
    "data.labelled": "data.formats.labelled",
    "data.levels": "data.parsing.levels",
    "data.missing_codes": "data.parsing.missing_codes",
    "data.numerals": "data.parsing.numerals",
    "data.r_frames": "data.formats.r_frames",
    "data.r_stream": "data.formats.r_stream",
    "data.read": "data.formats.read",
    "data.reading": "data.description",
    "data.simulated": "simulated",
    "data.simulated.cholera": "simulated.cholera",
    "data.simulated.design": "simulated.design",
    "data.simulated.paper": "simulated.paper",
    "data.simulated.vaccine": "simulated.vaccine",
    "data.text": "data.parsing.text",
    "data.workbook": "data.formats.workbook",
    "estimation.cache": "estimation.nuisance.cache",
    "estimation.censoring_weights": "comparator.censoring_weights",
    "estimation.checks": "estimation.fold_diagnostics",
    "estimation.confounded_scores": "sensitivity.adjusted_scores",
    "estimation.confounding": "sensitivity.confounding",
    "estimation.covariate_strength": "sensitivity.covariate_strength",
    "estimation.crossfit": "estimation.running.cross_fitting",
    "estimation.event_times": "estimation.nuisance.event_times",
    "estimation.frailty": "comparator.frailty",
    "estimation.hazards": "comparator.hazards",
    "estimation.incidence": "estimation.nuisance.incidence",
    "estimation.ipcw": "comparator.ipcw",
    "estimation.nuisance": "estimation.nuisance.fitting",
    "estimation.overheard": "estimation.nuisance.captured_warnings",
    "estimation.plan": "",
    "estimation.plug_in": "estimation.scores.plug_in",
    "estimation.residuals": "estimation.scores.residuals",
    "estimation.responses": "estimation.nuisance.responses",
    "estimation.scores": "estimation.scores.estimating_function estimation.scores.plug_in",
    "estimation.task": "estimation.running.task",
    "estimation.workers": "estimation.running.workers",
    "inference.confounded": "sensitivity.moments",
    "inference.confounded_bands": "sensitivity.bands",
    "inference.correction": "inference.small_sample",
    "inference.limits": "inference.intervals",
    "inference.pointwise": "sensitivity.critical_values",
    "inference.summaries": "inference.score_moments",
    "inference.tipping": "sensitivity.tipping_points",
    "inference.weighted": "inference.weighted_averages",
    "learners.hazard_model": "learners.survival.hazard_model",
    "learners.native": "",
    "learners.native.boosting": "learners.treatment.boosting",
    "learners.native.calibration": "learners.treatment.calibration",
    "learners.native.candidates": "learners.regression.candidates",
    "learners.native.ensemble": "learners.treatment.ensemble",
    "learners.native.evidence": "learners.regression.evidence",
    "learners.native.forest": "learners.survival.survival_forest",
    "learners.native.grouped_hazards": "learners.survival.grouped_hazards",
    "learners.native.hazard": "learners.survival.hazard_regression",
    "learners.native.mixed": "learners.regression.mixed_model",
    "learners.native.regression": "learners.regression.tools",
    "learners.native.rules": "learners.regression.rules",
    "learners.native.selection": "learners.regression.selection",
    "learners.native.sparse": "learners.treatment.sparse",
    "learners.native.splines": "learners.treatment.splines",
    "learners.native.stack": "learners.treatment.treatment_stack",
    "learners.native.tree": "learners.trees.growing",
    "learners.r.forest": "learners.r.random_forest_src",
    "learners.response.forest": "learners.response.regression_forest",
    "learners.response.stack": "learners.response.response_stack",
    "learners.stacked_model": "learners.survival.stacked_model",
    "learners.survival_stack": "learners.survival.survival_stack",
    "learners.terms": "learners.regression.terms",
    "learners.tree_walks": "learners.trees.walking",
    "policies.as_assigned": "designs.as_assigned",
    "policies.assignment": "designs.assignment",
    "policies.batch": "policies.tables.batch",
    "policies.counts": "policies.tables.counts",
    "policies.designs": "designs.trial_designs",
    "policies.exchangeable": "policies.tables.exchangeable",
    "policies.patterns": "support.patterns",
    "policies.ranges": "support.ranges",
    "policies.support": "support.exposures",
    "policies.tables": "policies.tables.count_tables",
    "policies.weights": "policies.tables.weights",
    "results.appendix": "results.presentation.appendix",
    "results.assemble": "comparator.result",
    "results.cells": "results.presentation.cells",
    "results.contents": "",
    "results.explanation": "results.presentation.explanation",
    "results.explanation.doubts": "results.presentation.explanation.caveats",
    "results.explanation.findings": "results.presentation.explanation.findings",
    "results.explanation.methods": "results.presentation.explanation.methods",
    "results.explanation.tipping": "results.presentation.explanation.tipping",
    "results.illustrations": "results.presentation.illustrations",
    "results.parts": "results.presentation.parts",
    "results.plots": "results.presentation.plots",
    "results.plots.checks": "results.presentation.plots.checks",
    "results.plots.estimates": "results.presentation.plots.estimates",
    "results.plots.forest": "results.presentation.plots.forest_plot",
    "results.plots.sensitivity": "results.presentation.plots.sensitivity",
    "results.plots.surface": "results.presentation.plots.surface",
    "results.plots.view": "results.presentation.plots.view",
    "results.report": "results.presentation.report",
    "results.sensitivity": "sensitivity.tabulation",
    "results.summary": "results.presentation.summary",
    "results.words": "results.presentation.words",
    "results.words.checks": "results.presentation.words.checks",
    "results.words.measure": "results.presentation.words.measure",
    "results.words.numbers": "results.presentation.words.numbers",
    "results.words.study": "results.presentation.words.study",
    "results.words.terms": "results.presentation.words.terms",
}
RENAMED = {
    "Contents": "ResultTables",
    "Correction": "SmallSampleCorrection",
    "Door": "EntryPoint",
    "Fitter": "NuisanceFitter",
    "HeldOut": "OutcomeFit",
    "Plan": "CrossFitPlan",
    "ScoreStream": "ScoreAccumulator",
    "Sensitivity": "Supplement",
    "Surface": "EstimateGrid",
    "overheard": "captured_warnings",
    "score_fold": "cluster_scores",
}
_PREFIX = f"{__package__}."


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if not name.startswith(_PREFIX) or name.removeprefix(_PREFIX) not in MOVED:
            return None
        spec = PathFinder.find_spec(name, path)
        # An upgraded checkout may keep an emptied folder, which Python would take for a package.
        spec = spec if spec and spec.loader else ModuleSpec(name, None, is_package=True)
        spec.loader = _Loader(spec.loader)
        return spec


class _Loader(Loader):
    """Runs the module's own code if it still has any, and looks elsewhere for the names that it lacks."""

    def __init__(self, own: Loader | None) -> None:
        self._own = own

    def exec_module(self, module: ModuleType) -> None:
        if self._own:
            module.__loader__ = self._own
            module.__spec__.loader = self._own  # type: ignore[union-attr]
            self._own.exec_module(module)
        vars(module)["__getattr__"] = partial(_released, module)


def _released(module: ModuleType, name: str) -> Any:
    old = module.__name__.removeprefix(_PREFIX)
    if f"{old}.{name}" in MOVED:
        return importlib.import_module(f"{module.__name__}.{name}")
    # The import system asks a package for a name before it imports the submodule of that name.
    is_submodule = PathFinder.find_spec(f"{module.__name__}.{name}", vars(module).get("__path__", [])) is not None
    if not is_submodule and (name == "__all__" or not name.startswith("__")):
        homes = [vars(module), *(vars(importlib.import_module(_PREFIX + each)) for each in MOVED[old].split())]
        if name == "__all__":
            return [each for home in homes for each in home if not each.startswith("_")]
        for home in homes:
            for spelling in (name, RENAMED.get(name)):
                if spelling in home:
                    return home[spelling]
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


def install() -> None:
    if not any(isinstance(each, _Finder) for each in sys.meta_path):
        sys.meta_path.insert(0, _Finder())

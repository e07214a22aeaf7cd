"""Import paths of earlier releases. Each name stays importable from the module that held it then."""

import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

# Folders that moved whole, with today's name for each.
_MOVED_FOLDERS = {
    "comparator": "estimators.ipcw",
    "estimation": "estimators.crossfit",
    "results.presentation": "presentation",
    "small_trials": "estimators.small_trial",
}
# Modules that kept their names: (the released folder, today's), and the names.
_REFILED = {
    ("data", "data.formats"): "arrow cells decimals decoding delimited labelled r_frames r_stream read workbook",
    ("data.doubts", "data.checks"): "codes coding labels rows",
    ("data", "data.parsing"): "flags levels missing_codes numerals text",
    ("data.simulated", "simulated"): "cholera design paper vaccine",
    ("estimation", "estimation.nuisance"): "cache event_times incidence responses",
    ("estimation", "comparator"): "censoring_weights frailty hazards ipcw",
    ("estimation", "sensitivity"): "confounding covariate_strength",
    ("estimation", "estimation.scores"): "plug_in residuals",
    ("estimation", "estimation.running"): "task workers",
    ("learners", "learners.survival"): "hazard_model stacked_model",
    ("learners.native", "learners.treatment"): "boosting calibration ensemble sparse splines",
    ("learners.native", "learners.regression"): "candidates evidence rules selection",
    ("learners.native", "learners.survival"): "grouped_hazards",
    ("learners", "learners.regression"): "terms",
    ("policies", "designs"): "as_assigned assignment",
    ("policies", "policies.tables"): "batch counts exchangeable weights",
    ("policies", "support"): "patterns ranges",
    ("results", "results.presentation"): "appendix cells explanation illustrations parts plots report summary words",
    ("results.explanation", "results.presentation.explanation"): "findings methods tipping",
    ("results.plots", "results.presentation.plots"): "checks estimates sensitivity surface view",
    ("results.words", "results.presentation.words"): "checks measure numbers study terms",
    ("estimation", "study"): "arguments",
    ("results", "study"): "study",
    ("sensitivity", "study"): "confounding",
    ("estimation.scores", "estimators"): "residuals",
    ("estimation", "estimators"): "fold_diagnostics stopwatch",
    ("small_trials", "trials"): "randomization uptake",
}
# A released module, and the modules that hold its names now. One that still exists lists only where the rest went.
MOVED = {f"{old}.{name}": f"{new}.{name}" for (old, new), names in _REFILED.items() for name in names.split()} | {
    "api": "",
    "estimation.averages": "study.populations",
    "results.result": "result",
    "data.check": "data.build",
    "data.checks.codes": "data.kinds.codes",
    "data.checks.coding": "data.kinds.yes_no",
    "data.checks.labels": "data.kinds.labels",
    "data.covariates": "data.kinds.covariates",
    "data.doubts": "data.checks",
    "data.parsing.flags": "data.kinds.yes_no data.kinds.status",
    "data.values": "data.kinds.numbers data.kinds.ids data.kinds.covariates data.parsing.text",
    "data.reading": "data.description",
    "data.simulated": "simulated",
    "estimation.checks": "estimation.fold_diagnostics",
    "estimation.confounded_scores": "sensitivity.adjusted_scores",
    "estimation.crossfit": "estimation.running.cross_fitting",
    "estimation.nuisance": "estimation.nuisance.fitting",
    "estimation.overheard": "estimation.nuisance.captured_warnings",
    "estimation.scores": "estimation.scores.estimating_function estimation.scores.plug_in",
    "inference.confounded": "sensitivity.moments",
    "inference.confounded_bands": "sensitivity.bands",
    "inference.correction": "inference.small_sample",
    "inference.intervals": "inference.bands",
    "inference.limits": "inference.intervals",
    "inference.pointwise": "sensitivity.critical_values",
    "inference.summaries": "inference.score_moments",
    "inference.tipping": "sensitivity.tipping_points",
    "inference.weighted": "inference.weighted_averages",
    "learners.native": "",
    "learners.native.forest": "learners.survival.survival_forest learners.trees.growing",
    "learners.native.hazard": "learners.survival.hazard_regression",
    "learners.native.mixed": "learners.regression.mixed_model",
    "learners.native.regression": "learners.regression.tools",
    "learners.native.stack": "learners.treatment.treatment_stack",
    "learners.native.tree": "learners.trees.growing",
    "learners.r.forest": "learners.r.random_forest_src",
    "learners.response.forest": "learners.response.regression_forest",
    "learners.response.stack": "learners.response.response_stack",
    "learners.tree_walks": "learners.trees.walking",
    "policies.designs": "designs.trial_designs",
    "policies.support": "support.exposures",
    "policies.tables": "policies.tables.count_tables",
    "results.assemble": "comparator.result",
    "results.contents": "",
    "results.effective_sizes": "results.interval_rules",
    "results.explanation.doubts": "results.presentation.explanation.caveats",
    "results.plots.forest": "results.presentation.plots.forest_plot",
    "results.sensitivity": "sensitivity.tabulation",
    "learners.response.terms": "learners.response.basis",
    "learners.survival_stack": "learners.survival.survival_stack learners.stacking",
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
    "Terms": "AdditiveBasis",
    "overheard": "captured_warnings",
    "score_fold": "cluster_scores",
}
_PREFIX = f"{__package__}."
_ROOT = Path(__file__).parent


def _exists(module: str) -> bool:
    path = _ROOT.joinpath(*module.split("."))
    return path.with_suffix(".py").is_file() or (path / "__init__.py").is_file()


def _homes(module: str) -> list[str] | None:
    """Return today's modules that hold what left a released one, or None if it is not one that changed.

    A module may have moved more than once, so each move is followed to its end.
    """
    if module in MOVED:
        destinations = MOVED[module].split()
    else:
        folders = [old for old in _MOVED_FOLDERS if f"{module}.".startswith(f"{old}.")]
        if not folders:
            return None
        destinations = [_MOVED_FOLDERS[folders[0]] + module.removeprefix(folders[0])]
        if not _exists(destinations[0]) and _homes(destinations[0]) is None:
            return None
    homes = []
    for destination in destinations:
        if _exists(destination):
            homes.append(destination)
        else:
            homes.extend(_homes(destination) or [])
    return homes


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if not name.startswith(_PREFIX) or _homes(name.removeprefix(_PREFIX)) is None:
            return None
        spec = PathFinder.find_spec(name, path)
        # An upgraded checkout may keep an emptied folder, which Python would take for a package.
        if spec is None or spec.loader is None:
            spec = ModuleSpec(name, None, is_package=True)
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
    if not name.startswith("__") and _homes(f"{old}.{name}") is not None:
        return importlib.import_module(f"{module.__name__}.{name}")
    # The import system asks a package for a name before it imports the submodule of that name.
    is_submodule = PathFinder.find_spec(f"{module.__name__}.{name}", vars(module).get("__path__", [])) is not None
    if not is_submodule and (name == "__all__" or not name.startswith("__")):
        homes = [vars(module), *(vars(importlib.import_module(_PREFIX + each)) for each in _homes(old) or [])]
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

"""Everything that a user can ask of a result: its views, its sentences, its figures, its report and its file."""

import inspect
import io
import tempfile
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot

import npsaci_r as nps
from validation.generated.study import Study

DRAWING = ("none", "share", "all")
_ONE_FIGURE_IN = 2
_ONE_REPORT_IN = 20
_ONE_FILE_IN = 8
_TARGET_REDUCTION = 0.5


@dataclass
class Outputs:
    """What a result gave.

    Args:
        views: By name, each output that was not refused.
        crashes: For each output that stopped with anything but a refusal, its name and the error.
    """

    views: dict[str, Any] = field(default_factory=dict)
    crashes: list[str] = field(default_factory=list)

    def ask(self, name: str, produce: Callable[[], Any], may_refuse: bool = True) -> None:
        """Keep one output. A refusal counts as a crash if every result should have that output."""
        try:
            self.views[name] = produce()
        except Exception as error:
            if not (may_refuse and isinstance(error, nps.InputError)):
                self.crashes.append(f"{name}: {described(error)}")


def described(error: Exception) -> str:
    """Return an error's class and message, and the package's last line that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    last = [frame for frame in frames if "npsaci_r" in frame.filename][-1:] or frames[-1:]
    return (
        f"{type(error).__name__}: {' '.join(str(error).split())[:200]} ({Path(last[0].filename).name}:{last[0].lineno})"
    )


def scored_views(result: nps.Result) -> Outputs:
    """Return only the views whose numbers have a true value."""
    outputs = Outputs()
    outputs.ask("ratios", lambda: result.effects("ratio"))
    for name in ("complier_effects", "subgroup_differences", "cases_averted", "unadjusted", "factorial", "trend"):
        if hasattr(result, name):
            outputs.ask(name, getattr(result, name))
    return outputs


def every_view(study: Study, result: nps.Result, outputs: Outputs) -> None:
    """Add the sentences, and every method that needs no argument, so that a new view joins by itself."""
    outputs.ask("summary", lambda: repr(result), may_refuse=False)
    outputs.ask("explain", result.explain, may_refuse=False)
    outputs.ask("bands", lambda: result.bands("both"), may_refuse=False)
    outputs.ask("coverage_needed", lambda: result.coverage_needed(reduction=_TARGET_REDUCTION))
    policy = result.table["policy"].iloc[0]
    values = np.unique(result.table["theta"])
    outputs.ask("contrast", lambda: result.contrast((policy, values[-1]), (policy, values[study.reference])))
    for name, method in inspect.getmembers(type(result), inspect.isfunction):
        required = [p for p in inspect.signature(method).parameters.values() if p.default is p.empty]
        if not name.startswith("_") and len(required) == 1 and name not in outputs.views:
            outputs.ask(name, getattr(result, name))


def drawings(study: Study, result: nps.Result, outputs: Outputs, drawing: str, seed: int) -> None:
    """Add the costly outputs: all of them, or now and then one figure, the report or a saved file."""
    if drawing == "none":
        return
    rng = np.random.default_rng(seed)
    kinds = ["effects", "forest", "curves", "cases", "weights", "overlap", "coverage", "map", "sensitivity", "flow"]
    if drawing == "share" and rng.integers(_ONE_FIGURE_IN):
        kinds = []
    for kind in rng.permutation(kinds):
        outputs.ask(f"plot {kind}", lambda kind=str(kind): _drawn(result, kind))  # type: ignore[misc]
        if drawing == "share" and (f"plot {kind}" in outputs.views or outputs.crashes):
            break
    with tempfile.TemporaryDirectory() as folder:
        if drawing == "all" or rng.integers(_ONE_REPORT_IN) == 0:
            outputs.ask("report", lambda: _report(result, Path(folder) / "report.html"), may_refuse=False)
            outputs.ask("notebook", result._repr_html_, may_refuse=False)
        if drawing == "all" or rng.integers(_ONE_FILE_IN) == 0:
            path = Path(folder) / f"result.{rng.choice(['csv', 'parquet', 'rds'])}"
            outputs.ask("saved", lambda: _reopened(result, path, outputs), may_refuse=False)


def _drawn(result: nps.Result, kind: str) -> bool:
    """Render a figure, since its text is parsed only then."""
    options = {"reduction": _TARGET_REDUCTION} if kind == "coverage" else {}
    try:
        result.plot(kind, **options).savefig(io.BytesIO(), format="raw", dpi=40)
    finally:
        pyplot.close("all")
    return True


def _report(result: nps.Result, path: Path) -> str:
    result.report(path)
    return path.read_text(encoding="utf-8")


def _reopened(result: nps.Result, path: Path, outputs: Outputs) -> bool:
    """Save and load the result, and raise an error if anything differs."""
    result.save(path)
    loaded = nps.load(path)
    pd.testing.assert_frame_equal(loaded.table, result.table)
    pd.testing.assert_frame_equal(loaded.support, result.support)
    if result.has_sensitivity:
        pd.testing.assert_frame_equal(loaded.sensitivity, result.sensitivity)
    if (repr(loaded), loaded.explain()) != (outputs.views.get("summary"), outputs.views.get("explain")):
        raise AssertionError(f"The sentences differ once the result is read from {path.name}.")
    return True

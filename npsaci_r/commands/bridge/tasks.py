"""What R can ask for. Each task takes the request's folder and its arguments, and returns what R receives."""

import io
import warnings
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Any

import npsaci_r as nps
from npsaci_r.atomic import replacing
from npsaci_r.commands.bridge.values import call
from npsaci_r.messages import as_list, require_choice
from npsaci_r.text import Text

_DATA = "data.rds"
_SAVED = "result.csv.json"  # all that `load` needs, which R keeps inside the fit
_SMALL_SCORES_BYTES = 8_000_000  # saved unasked, so that contrasts are at hand
_DPI = 200
_GGPLOT_OPTIONS = (
    "kind",
    "policy",
    "outcome",
    "among",
    "group",
    "thetas",
    "taus",
    "estimands",
    "overlay",
    "until",
    "per",
    "time_unit",
)


def fit(folder: Path, function: str, options: dict[str, Any]) -> dict[str, Any]:
    require_choice("estimator", function, ("estimate", "ipcw", "estimator"))
    with ExitStack() as stack:
        if "scheduler" in options:
            from npsaci_r.commands.fit import _connect

            options["client"] = stack.enter_context(_connect(options.pop("scheduler")))
        data = nps.read_data(folder / _DATA)
        result = call(getattr(nps, function), Text("`nps.{name}()`", name=function), {"data": data, **options})
    scores = result._scores
    if scores and sum(each.nbytes for each in scores.by_policy.values()) <= _SMALL_SCORES_BYTES:
        result.settings.keep_scores = True
    return _handed_over(result, folder)


def read(folder: Path, path: str) -> dict[str, Any]:
    return _handed_over(nps.load(path), folder)


def _handed_over(result: nps.Result, folder: Path) -> dict[str, Any]:
    """All that R's methods need in order to start no further process."""
    result.save(folder / _SAVED.removesuffix(".json"))
    sensitivity = {"sensitivity": result.sensitivity} if result.has_sensitivity else {}
    return sensitivity | {
        "table": result.table,
        "tidy": result.tidy(),
        "support": result.support,
        "diagnostics": {**vars(result.diagnostics), "spread": result.diagnostics.spread},
        "settings": result.settings,
        "printed": _words(result.__repr__),
        "explanation": _words(result.explain),
    }


def _words(write: Callable[[], str]) -> str:
    """A long fit must not be lost to a fault in its wording."""
    try:
        return write()
    except Exception as error:
        text = f"The estimates are kept, but could not be put into words ({type(error).__name__}: {error})."
        warnings.warn(text, stacklevel=2)
        return text


def check(folder: Path, options: dict[str, Any]) -> dict[str, Any]:
    with redirect_stdout(io.StringIO()):
        found = nps.check_data(nps.read_data(folder / _DATA), **options)
    return {
        "printed": str(found),
        "notices": found.notices,
        "reading": found.reading,
        "landmarks": found.landmarks,
    }


def method(folder: Path, name: str, arguments: dict[str, Any]) -> Any:
    answer = call(getattr(nps.load(folder / _SAVED), name), Text("`result.{name}()`", name=name), arguments)
    if name == "vcov":
        return answer.to_numpy().ravel()
    return answer


def tables(folder: Path, taus: Any = None, **choice: Any) -> list[Any]:
    """The report's tables for a manuscript."""
    from npsaci_r.presentation.parts import parts_of
    from npsaci_r.presentation.report import manuscript_tables

    return [
        table
        for part in parts_of(nps.load(folder / _SAVED), **choice)
        for tau in ([part.main_tau] if taus is None else part.chosen_taus(taus))
        for section in part.sections(tau)
        for table in manuscript_tables(section)
    ]


def plot(folder: Path, options: dict[str, Any], path: str | None = None, inches: list[float] | None = None) -> Any:
    from npsaci_r.presentation.plots import draw

    return _delivered(draw(nps.load(folder / _SAVED), options.pop("kind", None), **options), path, inches)


def _delivered(figure: Any, path: str | None, inches: list[float] | None) -> Any:
    """In a file, or as vectors. It takes the shape of R's device, as far as that neither crowds nor stretches it."""
    from npsaci_r.commands.bridge.vectors import as_vectors

    if inches:
        width, height = figure.get_size_inches()
        enlargement = max(1, 0.9 * width / inches[0], 0.8 * height / inches[1])
        figure.set_size_inches(enlargement * inches[0], min(enlargement * inches[1], 1.6 * height))
    if path is None:
        return as_vectors(figure)
    file = Path(path)
    require_choice(f"The extension of {file.name!r}", file.suffix.lower(), (".png", ".pdf", ".svg", ".tiff"))
    with replacing(file) as scratch:
        figure.savefig(scratch, format=file.suffix.lower()[1:], dpi=_DPI if inches else 300)
    return None


def ggplot(folder: Path, options: dict[str, Any]) -> dict[str, Any]:
    from npsaci_r.commands.bridge.layers import layers

    for name in options:
        require_choice("An option of autoplot()", name, _GGPLOT_OPTIONS)
    return layers(nps.load(folder / _SAVED), **options)


def pool(folder: Path, paths: Any) -> dict[str, Any]:
    return _handed_over(nps.pool([nps.load(each) for each in as_list(paths)]), folder)


def plan(
    _: Path, options: dict[str, Any], suggestions: list[dict[str, Any]], action: str, arguments: dict[str, Any]
) -> Any:
    """R keeps only what was asked, since making the plan again is instant. Its lists have text for names."""
    if "control" not in options:
        for name in {"arms", "allocation"} & options.keys():
            options[name] = {float(share): value for share, value in options[name].items()}
    found = call(nps.plan_trial, "plan_trial()", options)
    for each in suggestions:
        found = call(found.suggest, "suggest_design()", each)
    if action == "plot":
        from matplotlib.figure import Figure

        return _delivered(
            found._drawn(Figure(layout="constrained"), arguments.get("title")),
            arguments.get("path"),
            arguments.get("inches"),
        )
    if action != "describe":
        return call(getattr(found, action), f"{action}()", arguments)
    return {
        "table": found.table,
        "arms": found.arms,
        "clusters": found.clusters,
        "power": found.power,
        "printed": repr(found),
        "explanation": found.explain(),
    }


def dataset(_: Path, name: str, arguments: dict[str, Any]) -> Any:
    return call(getattr(nps.datasets, name), Text("`nps.datasets.{name}()`", name=name), arguments)


def doctor(_: Path) -> str:
    from npsaci_r.commands.doctor import findings

    return "\n".join(findings())


TASKS: dict[str, Callable[..., Any]] = {
    task.__name__: task for task in (fit, read, check, method, tables, plot, ggplot, pool, plan, dataset, doctor)
}

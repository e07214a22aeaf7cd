"""Fitted models on disk, keyed by everything that the learner was given."""

import dataclasses
import hashlib
import json
import os
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from npsaci_r.atomic import replacing
from npsaci_r.learners.models import CoxModel, Forest, Propensity
from npsaci_r.learners.protocols import SurvivalData
from npsaci_r.learners.regression.terms import Terms
from npsaci_r.learners.response.models import STORABLE
from npsaci_r.learners.survival.hazard_model import HazardModel
from npsaci_r.learners.survival.stacked_model import StackedModel
from npsaci_r.learners.tuning import Tuning
from npsaci_r.messages import InputError

FORMAT_VERSION = 1
_KINDS: dict[str, Any] = {
    kind.__name__: kind for kind in (Forest, CoxModel, Propensity, HazardModel, Terms, StackedModel, Tuning, *STORABLE)
}

Model = TypeVar("Model")


def open_cache(folder: str | os.PathLike[str]) -> Path:
    path = Path(folder).expanduser().resolve()
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {folder} as the cache folder: {error.strerror}.") from None
    return path


def remembered_seed(folder: Path) -> int:
    """A seed drawn once for the folder, so that a run without a seed resumes too."""
    path = folder / "seed.json"
    try:
        return int(json.loads(path.read_text())["seed"])
    except (OSError, ValueError, KeyError, TypeError):
        seed = secrets.randbelow(2**31)
        with replacing(path) as scratch:
            scratch.write_text(json.dumps({"format_version": FORMAT_VERSION, "seed": seed}))
        return seed


def fit_key(learner: dict[str, Any], data: Any, seed: int) -> str:
    """`data` is the dataclass of arrays that the learner is given. Its `clusters` count if the learner reads them."""
    digest = hashlib.sha256(json.dumps([learner, seed], sort_keys=True, default=str).encode())
    for field in dataclasses.fields(data):
        value = getattr(data, field.name)
        if value is None or (
            isinstance(data, SurvivalData) and field.name == "clusters" and not learner.get("by_cluster")
        ):
            continue
        array = np.ascontiguousarray(value)
        digest.update(f"{field.name}{array.dtype.str}{array.shape}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()[:40]


def load_or_fit(path: Path, fit: Callable[[], tuple[Model, list[str]]]) -> tuple[Model, list[str], str | None]:
    """The model, the warnings from its fit, and a notice if the cache could not serve as it should."""
    notice = None
    if path.exists():
        try:
            return *_load(path), None
        except Exception as error:  # a damaged archive fails in many ways, and refitting answers them all
            notice = f"The cached fit {path.name} could not be read ({error}), so it was refitted."
    model, warnings = fit()
    if _is_storable(model):
        try:
            _save(path, model, warnings)
        except (OSError, InputError) as error:
            notice = f"A fit could not be cached ({error}); the run goes on without it."
    return model, warnings, notice


def _parts(model: Any) -> dict[str, Any]:
    """The fields that hold a model, or a tuple of models."""
    fields = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    return {name: part for name, part in fields.items() if isinstance(part, tuple) or dataclasses.is_dataclass(part)}


def _is_storable(model: Any) -> bool:
    if isinstance(model, tuple):
        return all(map(_is_storable, model))
    return type(model) in _KINDS.values() and all(map(_is_storable, _parts(model).values()))


def _flatten(model: Any, prefix: str, arrays: dict[str, Any]) -> Any:
    """Put a model's arrays in `arrays` under dotted names, and return its layout as JSON."""
    if isinstance(model, tuple):
        return [_flatten(each, f"{prefix}{place}.", arrays) for place, each in enumerate(model)]
    parts = {name: _flatten(part, f"{prefix}{name}.", arrays) for name, part in _parts(model).items()}
    arrays |= {
        prefix + field.name: getattr(model, field.name)
        for field in dataclasses.fields(model)
        if field.name not in parts
    }
    return {"kind": type(model).__name__, "parts": parts}


def _rebuild(layout: Any, prefix: str, arrays: dict[str, Any]) -> Any:
    if isinstance(layout, list):
        return tuple(_rebuild(each, f"{prefix}{place}.", arrays) for place, each in enumerate(layout))
    kind = _KINDS[layout["kind"]]
    fields = {name: _rebuild(part, f"{prefix}{name}.", arrays) for name, part in layout.get("parts", {}).items()}
    return kind(
        **{field.name: arrays[prefix + field.name] for field in dataclasses.fields(kind) if field.name not in fields},
        **fields,
    )


def _save(path: Path, model: Any, warnings: list[str]) -> None:
    arrays: dict[str, Any] = {}
    header = {"format_version": FORMAT_VERSION, **_flatten(model, "", arrays), "warnings": warnings}
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, header=json.dumps(header), **arrays)


def _load(path: Path) -> tuple[Any, list[str]]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        arrays = dict(stored)
    header = json.loads(arrays.pop("header").item())
    if header["format_version"] != FORMAT_VERSION:
        raise ValueError(f"it has format version {header['format_version']}")
    values = {name: array if array.ndim else array.item() for name, array in arrays.items()}
    return _rebuild(header, "", values), header["warnings"]

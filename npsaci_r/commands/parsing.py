"""From the command line's words to policies, outcomes, learners and columns."""

import csv
import functools
import runpy
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from npsaci_r.estimation.arguments import MAX_GRID_SIDE
from npsaci_r.messages import InputError, require_choice, suggestion
from npsaci_r.outcomes import RMST, MeanTime, Risk
from npsaci_r.policies.cips import CIPS
from npsaci_r.policies.ppss import PPSS
from npsaci_r.policies.tpb import TPB
from npsaci_r.policies.type_b import AllOrNone, TypeB

_INDEXED_POLICIES: dict[str, Callable[..., Any]] = {
    "typeb": TypeB,
    "tpb": TPB,
    "cips": CIPS,
    "ppss": PPSS,
    "ppss-coverage": functools.partial(PPSS, index="coverage"),
}
_TIMED_OUTCOMES: dict[str, Callable[..., Any]] = {"risk": Risk, "rmst": RMST}


def column_names(lists: Sequence[str], known: Collection[str]) -> list[str]:
    """Names separated by commas. A name that holds a comma is given on its own, or in double quotes."""
    rows = ([text] if text in known else next(csv.reader([text], skipinitialspace=True), []) for text in lists)
    return [name if name in known else name.strip() for row in rows for name in row if name.strip()]


def numbers(flag: str, text: str) -> list[float]:
    """Numbers and FROM:TO:STEP ranges, separated by commas. Decimal arithmetic keeps 0.45 exactly 0.45."""
    found = []
    for part in text.split(","):
        try:
            pieces = [Decimal(piece) for piece in part.split(":")]
            first, last, step = pieces * 2 + [Decimal(1)] if len(pieces) == 1 else pieces
            steps = int((last - first) // step)
        except (InvalidOperation, ArithmeticError, ValueError):
            raise InputError(f"{flag} takes numbers like 0.3,0.45 or FROM:TO:STEP, not {part!r}.") from None
        if last < first or step < 0 or steps >= MAX_GRID_SIDE:
            raise InputError(f"The range {part} of {flag} must increase, and hold at most {MAX_GRID_SIDE:,} values.")
        found += [float(first + index * step) for index in range(steps + 1)]
    return found


def policies(words: Sequence[str], thetas: Sequence[str], references: Sequence[float | None]) -> list[Any]:
    words = [_known("--policy", word, [*_INDEXED_POLICIES, "all-or-none"]) for word in words]
    indexed = sum(word in _INDEXED_POLICIES for word in words)
    if len(thetas) != indexed or len(references) not in (0, indexed):
        raise InputError(
            f"Give --thetas once for each policy that takes values ({indexed} here), and --reference as often or "
            f"never; found {len(thetas)} and {len(references)}."
        )
    grids = zip(thetas, references or [None] * indexed, strict=True)

    def build(word: str) -> Any:
        if word not in _INDEXED_POLICIES:
            return AllOrNone() if word == "all-or-none" else users_object(word)
        values, reference = next(grids)
        return _INDEXED_POLICIES[word](numbers("--thetas", values), reference)

    return [build(word) for word in words]


def outcomes(words: Sequence[str], taus: Sequence[str]) -> list[Any]:
    words = [_known("--outcome", word, [*_TIMED_OUTCOMES, "mean"]) for word in words]
    timed = sum(word in _TIMED_OUTCOMES for word in words)
    if len(taus) not in (min(timed, 1), timed):
        raise InputError(f"Give --taus once, or once for each outcome that takes times ({timed} here).")
    grids = iter(list(taus) * timed)

    def build(word: str) -> Any:
        if word not in _TIMED_OUTCOMES:
            return MeanTime() if word == "mean" else users_object(word)
        return _TIMED_OUTCOMES[word](numbers("--taus", next(grids)))

    return [build(word) for word in words]


def learner(word: str) -> Any:
    return users_object(word) if ".py:" in word else word.lower()


def _known(flag: str, word: str, choices: list[str]) -> str:
    if ".py:" not in word:
        require_choice(flag, word := word.lower(), [*choices, "FILE.py:NAME"])
    return word


def users_object(reference: str) -> Any:
    """NAME, as defined by running FILE.py."""
    file, _, name = reference.rpartition(":")
    if not Path(file).is_file():
        raise InputError(f"There is no file {file}.")
    try:
        defined = runpy.run_path(file)
    except Exception as error:  # the user's own code
        raise InputError(f"{file} failed with {type(error).__name__}: {error}") from error
    if name not in defined:
        raise InputError(f"{file} does not define {name!r}.{suggestion(name, defined)}")
    return defined[name]


def contrast_side(text: str) -> tuple[Any, ...]:
    policy, *rest = text.split(":")
    try:
        return (policy, float(rest[0]), *rest[1:])
    except (IndexError, ValueError):
        raise InputError(f"A side of --contrast is POLICY:VALUE or POLICY:VALUE:MEAN, not {text!r}.") from None

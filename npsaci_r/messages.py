"""What the package says to its user: errors, warnings and notices."""

import difflib
import numbers
import sys
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from npsaci_r.arrays import Array


class NpsaciError(Exception):
    """An error whose message tells the user what to change."""


class InputError(NpsaciError, ValueError):
    """The data or an argument cannot be used."""


class RUnavailableError(NpsaciError, RuntimeError):
    """R, rpy2 or an R package is missing."""


class FitError(NpsaciError, RuntimeError):
    """A model could not be fitted, or a worker failed."""


class NpsaciWarning(UserWarning):
    """A reason to doubt some of the estimates."""


def notify(message: str) -> None:
    print(f"npsaci: {message}", file=sys.stderr, flush=True)


@contextmanager
def blaming(subject: str) -> Iterator[None]:
    """Name the user's function in whatever it raises."""
    try:
        yield
    except NpsaciError:
        raise
    except Exception as error:
        raise InputError(f"{subject} failed with {type(error).__name__}: {error}") from error


def listing(items: Iterable[Any], limit: int = 5) -> str:
    shown = [f"{item:g}" if isinstance(item, float) else str(item) for item in items]
    return ", ".join(shown[:limit]) + (f" and {len(shown) - limit:,} more" if len(shown) > limit else "")


def suggestion(word: object, known: Iterable[object]) -> str:
    """' Did you mean ...?' if one of the known words is close, else nothing."""
    by_lower_case = {str(candidate).lower(): candidate for candidate in known}
    close = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1, cutoff=0.5)
    return f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.{suggestion(value, choices)}")


def require_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def require_whole(name: str, value: Any, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0 or value < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)  # type: ignore[call-overload]


def require_grid(name: str, values: Any) -> Array:
    """One or more finite numbers, sorted, without repeats."""
    try:
        grid = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {values!r}.") from None
    if grid.ndim != 1 or grid.size == 0:
        raise InputError(f"{name} must be one number or a flat, non-empty list of numbers.")
    if not np.isfinite(grid).all():
        raise InputError(f"{name} must be finite, not {listing(grid[~np.isfinite(grid)])}.")
    return np.unique(grid)


def as_list(items: Any) -> list[Any]:
    """One item or several, without repeats."""
    if items is None:
        return []
    if isinstance(items, set | frozenset):
        return sorted(items, key=str)
    if isinstance(items, str) or not isinstance(items, Iterable):
        return [items]
    items = list(items)
    if nested := [item for item in items if not isinstance(item, Hashable)]:
        raise InputError(f"Give a flat list of names or values, not one that holds {nested[0]!r}.")
    return list(dict.fromkeys(items))

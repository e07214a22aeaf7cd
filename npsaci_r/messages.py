"""What the package says to its user: errors, warnings and notices."""

import difflib
import numbers
import sys
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.text import Text, joined, shown


class _KeepsParts(Exception):
    """An exception whose `str` is the Text that it was raised with, which Python would flatten to a plain string."""

    def __str__(self) -> str:
        if len(self.args) == 1 and isinstance(self.args[0], Text):
            return self.args[0]
        return super().__str__()


class NpsaciError(_KeepsParts):
    """An error whose message tells the user what to change."""


class InputError(NpsaciError, ValueError):
    """The data or an argument cannot be used."""


class RUnavailableError(NpsaciError, RuntimeError):
    """R, rpy2 or an R package is missing."""


class FitError(NpsaciError, RuntimeError):
    """A model could not be fitted, or a worker failed."""


class NpsaciWarning(_KeepsParts, UserWarning):
    """A reason to doubt some of the estimates."""


def notify(message: str) -> None:
    """Print a notice on standard error, in the current wording."""
    print(f"npsaci: {shown(message)}", file=sys.stderr, flush=True)


@contextmanager
def blaming(subject: str) -> Iterator[None]:
    """Name the user's function in whatever it raises."""
    try:
        yield
    except NpsaciError:
        raise
    except Exception as error:
        raise InputError(subject + f" failed with {type(error).__name__}: {error}") from error


def listing(items: Iterable[Any], limit: int = 5) -> str:
    """Return the first items with commas between them, and count the rest. Items that are Texts keep their parts."""
    words = [_as_word(item) for item in items]
    first = words[:limit]
    text = joined(", ", first) if any(isinstance(word, Text) for word in first) else ", ".join(first)
    if len(words) > limit:
        return text + f" and {len(words) - limit:,} more"
    return text


def _as_word(item: Any) -> str:
    if isinstance(item, Text):
        return item
    if isinstance(item, float):
        return f"{item:g}"
    return str(item)


def suggestion(word: object, known: Iterable[object]) -> str:
    """Return " Did you mean ...?" if one of the known words is close, and otherwise an empty string."""
    by_lower_case = {str(candidate).lower(): candidate for candidate in known}
    close = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1, cutoff=0.5)
    return f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not among the choices. Here and below, `name` starts the message, and may be a Text."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(name + f" must be one of {', '.join(choices)}, not {value!r}.{suggestion(value, choices)}")


def require_flag(name: str, value: object) -> bool:
    """Return the value as a bool, and refuse anything that is only truthy."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(Text("{name} must be `True` or `False`, not {value!r}.", name=name, value=value))
    return bool(value)


def require_whole(name: str, value: Any, minimum: int) -> int:
    """Return the value as an int, if it is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0 or value < minimum:
        raise InputError(name + f" must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)  # type: ignore[call-overload]


def require_grid(name: str, values: Any) -> Array:
    """Return one or more finite numbers, sorted and without repeats."""
    try:
        grid = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError(name + f" must be numbers, not {values!r}.") from None
    if grid.ndim != 1 or grid.size == 0:
        raise InputError(name + " must be one number or a flat, non-empty list of numbers.")
    if not np.isfinite(grid).all():
        raise InputError(name + f" must be finite, not {listing(grid[~np.isfinite(grid)])}.")
    return np.unique(grid)


def as_list(items: Any) -> list[Any]:
    """Return one item or several as a list, without repeats."""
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

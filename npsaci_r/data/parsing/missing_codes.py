"""The values that surveys and trials commonly write for a missing one."""

import re

from npsaci_r.data.parsing.text import as_number

LONG_CODES = [
    float(code)
    for digits in range(3, 10)
    for code in (
        "7" * digits,
        "8" * digits,
        *("9" * (digits - 1) + last for last in ("6", "7", "8", "9", "9.9", "9.99")),
    )
]
_SHORT_CODES = [77.0, 88.0, 97.0, 98.0, 99.0, 99.9, 99.99]
CODES = [-1.0, -7.0, -8.0, -9.0, *(sign * code for code in (*_SHORT_CODES, *LONG_CODES) for sign in (1, -1))]
UNKNOWN = re.compile(
    r"(?i)(\?+|-+|unk(nown)?|missing|refused|dk|nk|(don.?t|do not) know|no answer"
    r"|not (known|applicable|recorded|stated))"
)


def is_code_for_missing(label: str) -> bool:
    """Return whether a `label` looks like a code, in a column that should have only a few small values."""
    number = as_number(label)
    return bool(UNKNOWN.fullmatch(label)) if number is None else number in (7, 8, 9, *CODES)

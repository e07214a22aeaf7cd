"""Numbers and lists as a reader expects them. Whatever joins texts here keeps their parts."""

from collections.abc import Iterable

import numpy as np

from npsaci_r.text import Text, joined, parts_of

_MOST_EXTRA_DECIMALS = 6


def fixed(value: float, decimals: int, thousands: str = "") -> str:
    """Return a number to some decimals, or to more where it would show as 0, so that a limit keeps its sign."""
    if np.isnan(value):
        return "NA"
    if np.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    if value and not round(value, decimals):
        first_digit = -int(np.floor(np.log10(abs(value))))
        decimals = min(first_digit, decimals + _MOST_EXTRA_DECIMALS)
    return f"{value:z{thousands}.{decimals}f}"


def brief(value: float) -> str:
    """Return a policy value or a time."""
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:g}"


def ratio(value: float) -> str:
    """Return a ratio, with a third decimal where two would show it as 1."""
    if 1e4 <= value < np.inf:
        return f"{value:.2g}"
    is_near_one = 0 < abs(value - 1) < 0.005
    return fixed(value, 3 if is_near_one else 2)


def percent(share: float) -> str:
    """Return a share as a percentage, to four digits at most."""
    return f"{100 * share:.4g}%"


def span(values: Iterable[float], pattern: str) -> str:
    """Return "least to greatest" in a format, or one number if both look alike."""
    known = [value for value in values if not np.isnan(value)] or [np.nan]
    ends = [format(min(known), pattern), format(max(known), pattern)]
    return " to ".join(dict.fromkeys(ends))


def p_value(p: float, least: float = 0.001) -> str:
    """Return a p-value, as in "<0.001", "0.048" or "0.35"."""
    if p < least:
        return f"<{least:.2g}"
    if p < 0.1:
        return f"{p:.3f}"
    if p < 0.99:
        return f"{p:.2f}"
    return ">0.99"


def p_clause(p: float, least: float = 0.001) -> str:
    """Return a p-value for a sentence, as in "p < 0.001" or "p = 0.35"."""
    number = p_value(p, least)
    if number[0] in "<>":
        return f"p {number[0]} {number[1:]}"
    return f"p = {number}"


def counted(count: int, noun: str, plural: str | None = None) -> Text:
    """Return a count with its noun, as in "1 split" or "1,200 people"."""
    if count != 1:
        noun = plural or noun + "s"
    return Text("{count:,} {noun}", count=count, noun=noun)


def listed(items: Iterable[str]) -> Text:
    """Return the items as in "a, b and c"."""
    *others, last = items
    return joined(" and ", [joined(", ", others), last])


def phrase(*words: str) -> Text:
    """Return the words that are not empty, with spaces between them."""
    return joined(" ", words)


def clauses(*words: str) -> Text:
    """Return the clauses that are not empty, with commas between them."""
    return joined(", ", words)


def capital(text: str) -> Text:
    """Return a text as it starts a sentence. Code, a policy's name and a word such as "mRNA" stay as they are."""
    parts = list(parts_of(text))
    if not text or parts[0].kind not in ("plain", "term"):
        return Text.from_parts(parts)
    start = parts[0].content
    first_word = start.partition(" ")[0]
    if first_word == first_word.lower():
        parts[0] = parts[0]._replace(content=start[0].upper() + start[1:])
    return Text.from_parts(parts)

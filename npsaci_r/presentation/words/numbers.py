"""Numbers and lists as a reader expects them."""

from collections.abc import Iterable

import numpy as np


def fixed(value: float, decimals: int, thousands: str = "") -> str:
    """More decimals are shown where fewer would give 0, so that a limit stays on its own side of it."""
    if not np.isfinite(value):
        return "NA" if np.isnan(value) else "Inf" if value > 0 else "-Inf"
    if value and not round(value, decimals):
        decimals = min(-int(np.floor(np.log10(abs(value)))), decimals + 6)
    return f"{value:z{thousands}.{decimals}f}"


def brief(value: float) -> str:
    """A policy value or a time."""
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:g}"


def ratio(value: float) -> str:
    return fixed(value, 3 if 0 < abs(value - 1) < 0.005 else 2) if not 1e4 <= value < np.inf else f"{value:.2g}"


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def p_value(p: float, least: float = 0.001) -> str:
    """As in "<0.001", "0.048" or "0.35"."""
    return f"<{least:.2g}" if p < least else f"{p:.3f}" if p < 0.1 else f"{p:.2f}" if p < 0.99 else ">0.99"


def p_clause(p: float, least: float = 0.001) -> str:
    text = p_value(p, least)
    return f"p {text[0]} {text[1:]}" if text[0] in "<>" else f"p = {text}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def joined(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def phrase(*words: str) -> str:
    return " ".join(filter(None, words))

"""The views of a trial with named arms: the test that no arm differs, and a factorial trial's effects."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.messages import InputError, notify
from npsaci_r.results import contrasts, tables
from npsaci_r.results.contents import ResultTables
from npsaci_r.results.views.estimates import require_scale


def arm_test(result: ResultTables) -> pd.DataFrame:
    """For named arms: the test that no arm differs from the control, which allows for how many there are.

    It has Sidak's correction, and rejects just where some arm's band, `UCL` to `UCU`, leaves out 0. `statistic` is
    the largest of the arms' t statistics, as a normal quantile. A row without a `tau` tests all the times at once.
    """
    tests = result._tests[result._tests["estimand"] == "oe"]
    return tests.drop(columns=["estimand", "method"]).reset_index(drop=True)


def factorial(result: ResultTables, scale: str = "difference") -> pd.DataFrame:
    """For a factorial trial: each factor's main effect, and the interactions.

    A main effect compares a level with its factor's control, averaged equally over the other factors' levels. An
    interaction is how much one factor's effect differs with the level of another. `UCL` and `UCU` hold for all the
    terms at once.

    Args:
        scale: "difference"; or "ratio" or "effectiveness", for which the same sums are taken of the means' logarithms.
            An interaction is then a ratio of ratios.
    """
    require_scale(result, scale)
    arms = arms_of(result)
    if not is_full_factorial(arms):
        combinations = np.prod([len(levels) for levels in arms["factors"].values()])
        raise InputError(
            f"Main effects and interactions need every combination of the factors, but this trial has "
            f"{len(arms['names'])} of the {combinations}. Compare its arms with contrasts of your own."
        )
    contrasts.notify_if_unsupported(result, "Each factorial effect", _every_arm(result))
    table = factorial_effects(result, scale)
    if scale != "difference" and (result.table.query("estimand == 'mu'")["est"] <= 0).any():
        notify("Some ratios are missing, because an arm's mean is estimated as 0 or less.")
    return table


def factorial_effects(result: ResultTables, scale: str = "difference") -> pd.DataFrame:
    """Return the table of `factorial` for a full factorial trial, on this `scale`, and give no notice."""
    kinds, weights = _terms(arms_of(result))
    rows = contrasts.of_sums(result, _every_arm(result), weights, scale)
    table = contrasts.public_columns(rows, scale, "theta", result.settings).rename(columns={"contrast": "term"})
    table.insert(table.columns.get_loc("term") + 1, "kind", table["term"].map(kinds))
    return table.assign(p_value=tables.intervals_of(rows, scale, result.settings).p_values())


def arms_of(result: ResultTables) -> dict[str, Any]:
    """Return the record of the named arms that were read for a `result`."""
    return dict((result.settings.reading or {})["arms"])


def _every_arm(result: ResultTables) -> list[contrasts.Side]:
    return [contrasts.side_named(name, result) for name in arms_of(result)["names"]]


def is_full_factorial(arms: dict[str, Any]) -> bool:
    """Return whether the record of a trial's `arms` has several factors, and an arm for each combination of them."""
    level_counts = [len(levels) for levels in arms["factors"].values()]
    return len(level_counts) > 1 and len(arms["names"]) == np.prod(level_counts)


def _terms(arms: dict[str, Any]) -> tuple[dict[str, str], dict[str, Array]]:
    """Return each term's kind, and its weight on each arm's mean. Main effects come first.

    A term picks a level of some factors. An arm's weight is the product, over those factors, of 1 at that level and -1
    at the control; and over the other factors, of 1 over their number of levels.
    """
    level_names = list(arms["factors"].values())
    level_of_arm = np.array(arms["levels"])  # (arms, factors)
    choices = itertools.product(*(range(len(names)) for names in level_names))  # 0 leaves a factor out
    terms = [np.array(choice) for choice in choices if any(choice)]
    terms.sort(key=lambda term: (np.count_nonzero(term), *np.flatnonzero(term)))
    kinds = {}
    weights = {}
    for term in terms:
        against_control = (level_of_arm == term).astype(float) - (level_of_arm == 0)
        averaged = [1 / len(names) for names in level_names]
        name = " x ".join(names[level] for names, level in zip(level_names, term, strict=True) if level)
        kinds[name] = "main effect" if np.count_nonzero(term) == 1 else "interaction"
        weights[name] = np.where(term > 0, against_control, averaged).prod(axis=1)
    return kinds, weights

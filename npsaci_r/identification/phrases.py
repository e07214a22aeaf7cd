"""Words that several warnings share, whether they come before a fit or after it."""

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.messages import listing
from npsaci_r.policies.base import Policy
from npsaci_r.study.populations import AMONG, Population
from npsaci_r.study.study import Study
from npsaci_r.support.ranges import runs
from npsaci_r.text import Text

CANNOT_ANSWER = "these data cannot answer"


def subgroup_name(study: Study, population: Population) -> str:
    """Return the words that follow "the subgroup", such as "sex = f of the eligible"."""
    words = []
    if population.is_subgroup:
        words.append(f"{study.options.by} = {population.group}")
    if population.whole.labels:
        words.append(f"of {AMONG[str(population.among)]}")
    return " ".join(words)


def in_subgroup(study: Study, population: Population) -> str:
    """Return " in the subgroup sex = f", or nothing for an analysis's only population."""
    if not population.labels:
        return ""
    return f" in the subgroup {subgroup_name(study, population)}"


def times(taus: Array) -> Text:
    """Return the times as in "tau = 180, 360", each once."""
    return Text("<tau = >{taus}", taus=listing(dict.fromkeys(taus)))


def policy_values(policy: Policy, chosen: Array) -> str:
    """Return the values of a policy's grid that `chosen` marks, as in "alpha = 0.3 to 0.6"."""
    if policy.names_arms:
        return f"{policy.symbol} = {listing(np.array(policy.value_names)[chosen], len(chosen))}"
    order = np.argsort(policy.grid)
    return f"{policy.symbol} = {runs(policy.grid[order], chosen[order])}"


def keep_to(policy: Policy, chosen: Array) -> str:
    """Return the advice to ask only for the values of a policy's grid that `chosen` marks."""
    return f"Keep to {policy_values(policy, chosen)}, for the reference too."


def loss_of_intervals(study: Study, means: str, pointer: str = "") -> Text:
    """Return the sentence, without its full stop, on what becomes of the intervals of some unsupported means.

    Args:
        study: The study, which may ask to extrapolate.
        means: The words for those means.
        pointer: A clause on where to see those that lose their intervals.
    """
    if study.options.extrapolate:
        template = (
            "With `extrapolate=True` {means}, and the effects that need them, have confidence intervals, but they rest "
            "on the models' extrapolation and may well miss"
        )
    else:
        template = "No confidence interval is reported for {means}, or for the effects that need them{pointer}"
    return Text(template, means=means, pointer=pointer)


def rounded_down(time: float) -> float:
    """Return a time to four digits, so that "up to" it stays true."""
    unit = _fourth_digit(time)
    return float(np.floor(round(time / unit, 6)) * unit)


def rounded_up(time: float) -> float:
    """Return a time to four digits, so that "from" it stays true."""
    unit = _fourth_digit(time)
    return float(np.ceil(round(time / unit, 6)) * unit)


def _fourth_digit(time: float) -> float:
    if time <= 0:
        return 1.0
    return float(10.0 ** (np.floor(np.log10(time)) - 3))

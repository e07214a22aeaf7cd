"""What estimands, policies and their values are called."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from npsaci_r.presentation.words.numbers import brief, capital, joined, percent
from npsaci_r.results.settings import Settings

NAMES = {
    "mu": "Mean",
    "mu_1": "Mean if treated",
    "mu_0": "Mean if untreated",
    "de": "Direct effect",
    "oe": "Overall effect",
    "se_1": "Spillover if treated",
    "se_0": "Spillover if untreated",
    "te": "Total effect",
}
_POLICIES = {
    "TypeB": "the Type B policy",
    "AllOrNone": "the all-or-none policy",
    "TPB": "the treated proportion bound policy",
    "CIPS": "the incremental propensity score policy",
    "PPSS": "the shifted uptake policy",
    "AsAssigned": "the trial's assignment",
    "CustomPolicy": "the custom policy",
    "CustomWeights": "the custom weights",
}


@dataclass(frozen=True)
class Family:
    quantity: str  # what a value is, on an axis
    meaning: str  # of "Under the policy, ..."
    condition: str = ""  # of "the risk was lower ... than ..."
    again: str = ""  # the same, after "than", if it can be shorter there


_FAMILIES = {
    "TypeB": Family(
        "Treatment probability",
        "each person is treated independently with probability alpha",
        "at a treatment probability of {value}",
        "at {value}",
    ),
    "AllOrNone": Family(
        "Share treated", "either no one in a cluster is treated (theta = 0) or everyone is (theta = 1)"
    ),
    "TPB": Family(
        "Least share treated",
        "treatment is taken up as observed, given that a share of at least rho of each cluster is treated",
        "with at least {share} of each cluster treated",
    ),
    "CIPS": Family(
        "Odds multiplier",
        "people are treated independently, with their own odds of treatment multiplied by delta",
        "with the odds of treatment multiplied by {value}",
    ),
    "PPSS gamma": Family(
        "Intercept",
        "treatment follows a logistic mixed model fitted to the data, with its intercept set to gamma",
        "with the uptake model's intercept at {value}",
        "at {value}",
    ),
    "PPSS coverage": Family(
        "Mean",
        "treatment follows a logistic mixed model fitted to the data, shifted to a given mean coverage",
        "at a mean coverage of {share}",
        "at {share}",
    ),
    "AsAssigned": Family("Arm", ""),
}
_LETTERS = {
    "alpha": "\N{GREEK SMALL LETTER ALPHA}",
    "rho": "\N{GREEK SMALL LETTER RHO}",
    "delta": "\N{GREEK SMALL LETTER DELTA}",
    "gamma": "\N{GREEK SMALL LETTER GAMMA}",
    "theta": "\N{GREEK SMALL LETTER THETA}",
}
_USERS_OWN = Family("Policy value", "")
_KIND_OF_SYMBOL = {"alpha": "TypeB", "rho": "TPB", "delta": "CIPS", "gamma": "PPSS", "coverage": "PPSS"}


def named(estimand: str) -> str:
    return f"{NAMES[estimand]} ({estimand})"


def in_words(text: str, settings: Settings) -> str:
    """A warning as a report gives it, with words for the tables' codes."""
    words = {name: PolicyTerms(settings, name).in_words for name in settings.policies}
    words |= {name: f"the {NAMES[name].lower()}" for name in ("mu", "mu_1", "mu_0")}
    text = re.sub(r"; see result\.\w+| See also result\.\w+\(\)\.", "", text).replace("tau = ", "time ")
    codes = "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
    return re.sub(rf"(?:the )?(?<![\w'=.])({codes})(?![\w'(])", lambda found: words[found[1]], text)


def design_of(settings: Settings) -> str:
    """The name of the design's class, or "" for an observational study."""
    return str(settings.design or "").partition("(")[0]


class PolicyTerms:
    def __init__(self, settings: Settings, name: str) -> None:
        described = settings.policies[name]
        self.name, self.symbol, self.reference = name, described["symbol"], described["reference"]
        self.kind = described.get("kind") or _KIND_OF_SYMBOL.get(self.symbol, name)  # format 1 has no kind
        self.family = _FAMILIES.get(f"PPSS {self.symbol}" if self.kind == "PPSS" else self.kind, _USERS_OWN)
        self.letter = _LETTERS.get(self.symbol, self.symbol)
        self.grid = np.sort(described["grid"])
        self.arms = dict(zip(described["grid"], described.get("arms", []), strict=False))
        self._coverage = dict(zip(described["grid"], described.get("coverage", []), strict=False))
        self.whole_clusters = design_of(settings) == "ClusterRandomized"

    @property
    def in_words(self) -> str:
        """As in "the Type B policy". A name that the user gave stays."""
        repeat = re.fullmatch(rf"(?:{self.kind}|Custom)(?:_(\d+))?", self.name)
        if not repeat or self.kind not in _POLICIES:
            return self.name
        return _POLICIES[self.kind] + f" (number {repeat[1]})" * bool(repeat[1])

    @property
    def arm_shares(self) -> list[str]:
        """Each arm with its treated share, where that says something."""
        shares = [f"{arm} ({self._coverage[theta]:.0%} treated)" for theta, arm in self.arms.items()]
        return shares if len(shares) > 1 and not self.whole_clusters else []

    @property
    def meaning(self) -> str:
        if self.arm_shares:
            return f"The arms are {joined(self.arm_shares)}."
        return self.family.meaning and f"Under {self.in_words}, {self.family.meaning}."

    def value(self, theta: float) -> str:
        """As in "alpha = 0.3" or "high arm"."""
        if not self.arms:
            return f"{self.symbol} = {brief(theta)}"
        if self.whole_clusters:
            return "treated clusters" if self._coverage[theta] else "untreated clusters"
        if len(self.arms) == 1:
            return "as assigned"
        return f"{arm} arm" if (arm := self.arms[theta]).isalpha() and len(arm) > 1 else f"arm {arm}"

    def heading(self, theta: float) -> str:
        return capital(self.value(theta)) if self.arms else self.value(theta)

    def typeset(self, theta: float) -> str:
        """For figures and the report, which can show Greek where a console may not."""
        return self.heading(theta) if self.arms else f"{self.letter} = {brief(theta)}"

    def against(self, theta: float) -> str:
        return f"{self.typeset(theta)} vs {self.value(self.reference) if self.arms else brief(self.reference)}"

    def condition(self, theta: float, again: bool = False, of_others: bool = False) -> str:
        """A value as a clause. With `of_others`, one's own treatment is fixed apart from it."""
        if self.arms:
            if len(self.arms) == 1:
                return "under the trial's assignment"
            return f"in {'the ' * self.value(theta).endswith(' arm')}{self.value(theta)}"
        if self.kind == "AllOrNone":
            return f"with {'everyone' if theta else 'no one'}{' else' * of_others} treated"
        if self.kind == "TPB" and theta == 0:
            return "with treatment as observed"
        if self.kind == "CIPS" and theta == 1:
            return "with the odds of treatment as observed"
        pattern = (again and self.family.again) or self.family.condition
        return pattern.format(value=brief(theta), share=percent(theta)) or f"at {self.value(theta)}"


def subgroup(settings: Settings, group: Any) -> str:
    """As in "sex = female", or "" without subgroups."""
    return "" if group is None else f"{settings.by} = {brief(group) if isinstance(group, float) else group}"

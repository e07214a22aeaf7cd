"""What estimands, policies and their values are called."""

from dataclasses import dataclass, field

import numpy as np

from npsaci_r.presentation.words.numbers import brief, capital, listed, percent
from npsaci_r.results.settings import Settings
from npsaci_r.text import Text, policy_name

# As they stand inside a sentence, and as headings.
ESTIMANDS = {
    "mu": Text("mean"),
    "mu_1": Text("mean <if treated>"),
    "mu_0": Text("mean <if untreated>"),
    "de": Text("direct effect"),
    "oe": Text("overall effect"),
    "se_1": Text("spillover <if treated>"),
    "se_0": Text("spillover <if untreated>"),
    "te": Text("total effect"),
}
NAMES = {estimand: capital(words) for estimand, words in ESTIMANDS.items()}


def named(estimand: str) -> Text:
    """Return an estimand's heading with its code in the tables, as in "Direct effect (de)"."""
    return Text("{name} ({estimand})", name=NAMES[estimand], estimand=estimand)


@dataclass(frozen=True)
class Family:
    """The words for one kind of policy. All but `name` and `source` are templates of a `Text`.

    A condition may hold {value}, the same as a {share}, and {others}, which is " else" if one's own treatment is fixed.

    Args:
        name: What follows "the", as in "Type B policy". It is empty for a class that the user wrote.
        quantity: What a value is, as on an axis.
        meaning: The end of "Under the policy, ...". It may hold the {symbol} of the values.
        condition: A value as a clause, as in "the risk was lower ... than ...".
        again: The same after "than", if it can be shorter there.
        special_conditions: The clauses of values that have their own meaning.
        source: The works to cite for it.
    """

    name: str = ""
    quantity: str = "policy value"
    meaning: str = ""
    condition: str = ""
    again: str = ""
    special_conditions: dict[float, str] = field(default_factory=dict)
    source: str = ""


_PPSS_SOURCES = "Papadogeorgou et al., 2019; Barkley et al., 2020"
# By the policy's class, followed by its symbol where the class has two.
_FAMILIES = {
    "TypeB": Family(
        name="Type B policy",
        quantity="<treatment> probability",
        meaning="each person is treated independently with probability {symbol}",
        condition="at a <treatment> probability of {value}",
        again="at {value}",
        source="Tchetgen Tchetgen and VanderWeele, 2012",
    ),
    "TargetCoverage": Family(
        name="target coverage policy",
        quantity="target",
        meaning="each <cluster> has a binomial number treated, whose mean share is the target {symbol}, and "
        "<treatment> goes to the sort of people who get it now",
        condition="at a coverage of {share}",
        again="at {share}",
    ),
    "AllOrNone": Family(
        name="all-or-none policy",
        quantity="share treated",
        meaning="either no one in a <cluster> is treated (theta = 0) or everyone is (theta = 1)",
        special_conditions={0: "with no one{others} treated", 1: "with everyone{others} treated"},
    ),
    "TPB": Family(
        name="treated proportion bound policy",
        quantity="least share treated",
        meaning="<treatment> is taken up as observed, given that a share of at least {symbol} of each <cluster> is "
        "treated",
        condition="with at least {share} of each <cluster> treated",
        special_conditions={0: "with <treatment> as observed"},
        source="Lee, Zeng and Hudgens, 2025",
    ),
    "CIPS": Family(
        name="incremental propensity score policy",
        quantity="odds multiplier",
        meaning="people are treated independently, with their own odds of <treatment> multiplied by {symbol}",
        condition="with the odds of <treatment> multiplied by {value}",
        special_conditions={1: "with the odds of <treatment> as observed"},
        source="Lee, Zeng and Hudgens, 2025",
    ),
    "PPSS gamma": Family(
        name="shifted uptake policy",
        quantity="intercept",
        meaning="<treatment> follows a logistic mixed model fitted to the data, with its intercept set to {symbol}",
        condition="with the uptake model's intercept at {value}",
        again="at {value}",
        source=_PPSS_SOURCES,
    ),
    "PPSS coverage": Family(
        name="shifted uptake policy",
        quantity="mean",
        meaning="<treatment> follows a logistic mixed model fitted to the data, shifted to a given mean coverage",
        condition="at a mean coverage of {share}",
        again="at {share}",
        source=_PPSS_SOURCES,
    ),
    "AsAssigned": Family(name="trial's assignment", quantity="arm"),
    "CustomPolicy": Family(name="custom policy"),
    "CustomWeights": Family(name="custom weights"),
}
_LETTERS = {
    "alpha": "\N{GREEK SMALL LETTER ALPHA}",
    "rho": "\N{GREEK SMALL LETTER RHO}",
    "delta": "\N{GREEK SMALL LETTER DELTA}",
    "gamma": "\N{GREEK SMALL LETTER GAMMA}",
    "theta": "\N{GREEK SMALL LETTER THETA}",
}
# Results of format 1 do not record a policy's class.
_KIND_OF_SYMBOL = {"alpha": "TypeB", "rho": "TPB", "delta": "CIPS", "gamma": "PPSS", "coverage": "PPSS"}
_MOST_LISTED_VALUES = 5


class PolicyTerms:
    """The words for a policy whose values are numbers. Subclasses have those for a trial's arms.

    Args:
        settings: Those of the result.
        name: The policy's name in the tables.
    """

    shown_estimands: tuple[str, ...] = tuple(ESTIMANDS)
    assigns_whole_clusters = False
    names_arms = False

    def __init__(self, settings: Settings, name: str) -> None:
        described = settings.policies[name]
        self.name = name
        self.symbol = described["symbol"]
        self.letter = _LETTERS.get(self.symbol, self.symbol)
        self.reference = described["reference"]
        self.grid = np.sort(described["grid"])
        self.kind = described.get("kind") or _KIND_OF_SYMBOL.get(self.symbol, name)
        self.family = _FAMILIES.get(f"{self.kind} {self.symbol}") or _FAMILIES.get(self.kind, Family())
        self.arms: dict[float, str] = dict(zip(described["grid"], described.get("arms", []), strict=False))
        self._coverage = dict(zip(described["grid"], described.get("coverage", []), strict=False))
        # A second policy of one class is called "TypeB_2" in the tables.
        stem, _, number = name.partition("_")
        self._number = number if number.isdigit() else ""
        is_default_name = stem in (self.kind, "Custom") and (name == stem or number.isdigit())
        self.is_named_by_user = not (is_default_name and self.family.name)

    @property
    def title(self) -> Text:
        """The policy's name without an article, as in "Type B policy". A name that the user gave stays."""
        if self.is_named_by_user:
            return policy_name(self.name)
        if self._number:
            return Text("{name} (number {number})", name=self.family.name, number=self._number)
        return Text("{name}", name=self.family.name)

    @property
    def in_words(self) -> Text:
        """The policy's name in a sentence, as in "the Type B policy"."""
        return self.title if self.is_named_by_user else "the " + self.title

    @property
    def quantity(self) -> Text:
        """What a value is, as in "treatment probability"."""
        return Text(self.family.quantity)

    @property
    def arm_shares(self) -> list[str]:
        """Each arm with its treated share, where that says something."""
        return []

    def meaning(self, typeset: bool = False) -> str:
        """Return a sentence that says what the policy is, or "". With `typeset`, its symbol is a Greek letter."""
        definition = self._definition(self.letter if typeset else self.symbol)
        return definition and definition + "."

    def _definition(self, symbol: str) -> str:
        if not self.family.meaning:
            return ""
        return Text("Under {policy}, ", policy=self.in_words) + Text(self.family.meaning, symbol=symbol)

    def methods_sentence(self, thetas: np.ndarray) -> Text:
        """Return the sentence of a methods section that defines the policy and gives these values of it."""
        values: str = listed(map(brief, thetas))
        if len(thetas) > _MOST_LISTED_VALUES:
            values = f"{len(thetas)} values from {brief(thetas[0])} to {brief(thetas[-1])}"
        definition = self._definition(self.symbol) or capital(self.in_words) + " is of our own design"
        if self.family.source:
            definition += f" ({self.family.source})"
        return Text(
            "{definition}; we set {symbol} to {values}, with {reference} as the reference.",
            definition=definition,
            symbol=self.symbol,
            values=values,
            reference=brief(self.reference),
        )

    def value(self, theta: float, typeset: bool = False) -> str:
        """Return a value, as in "alpha = 0.3". `typeset` is for figures and the report, which can show Greek."""
        return f"{self.letter if typeset else self.symbol} = {brief(theta)}"

    def heading(self, theta: float, typeset: bool = False) -> str:
        """Return a value as it heads a row or a column."""
        return self.value(theta, typeset)

    def tick(self, theta: float) -> str:
        """Return a value as it stands on an axis."""
        return f"{theta:g}"

    def against(self, theta: float) -> str:
        """Return the heading of a value's comparison with the reference."""
        return f"{self.heading(theta, typeset=True)} vs {brief(self.reference)}"

    def condition(self, theta: float, again: bool = False, of_others: bool = False) -> Text:
        """Return a value as a clause, as in "at a treatment probability of 0.3".

        Args:
            theta: The value.
            again: Another value has just been given, so the clause may be shorter.
            of_others: One's own treatment is fixed apart from the policy.
        """
        template = self.family.condition
        if again and self.family.again:
            template = self.family.again
        template = self.family.special_conditions.get(theta, template)
        if not template:
            return self.place(theta)
        return Text(template, value=brief(theta), share=percent(theta), others=" else" if of_others else "")

    def place(self, theta: float) -> Text:
        """Return a value as the shortest clause, as in "at alpha = 0.3"."""
        return Text("at {value}", value=self.value(theta))


class ArmTerms(PolicyTerms):
    """The words for the arms of a trial that treated a share of each cluster."""

    @property
    def arm_shares(self) -> list[str]:
        return [f"{arm} ({self._coverage[theta]:.0%} treated)" for theta, arm in self.arms.items()]

    def meaning(self, typeset: bool = False) -> str:
        if not self.arm_shares:
            return ""
        return Text("The arms are {arms}.", arms=listed(self.arm_shares))

    def methods_sentence(self, thetas: np.ndarray) -> Text:
        return Text(
            "We compared the trial's arms, {arms}, as assigned, with {reference} as the reference.",
            arms=listed(self.arm_shares),
            reference=self._with_article(self.reference),
        )

    def value(self, theta: float, typeset: bool = False) -> str:
        return f"{self.arms[theta]} arm" if self._is_a_word(theta) else f"arm {self.arms[theta]}"

    def heading(self, theta: float, typeset: bool = False) -> str:
        return capital(self.value(theta))

    def tick(self, theta: float) -> str:
        return self.arms[theta]

    def against(self, theta: float) -> str:
        return Text("{arm} vs {reference}", arm=self.heading(theta), reference=self.value(self.reference))

    def condition(self, theta: float, again: bool = False, of_others: bool = False) -> Text:
        return self.place(theta)

    def place(self, theta: float) -> Text:
        return Text("in {arm}", arm=self._with_article(theta))

    def _is_a_word(self, theta: float) -> bool:
        """Whether the arm reads as "the high arm", and not as "arm 2" or "arm B"."""
        return self.arms[theta].isalpha() and len(self.arms[theta]) > 1

    def _with_article(self, theta: float) -> str:
        return "the " + self.value(theta) if self._is_a_word(theta) else self.value(theta)


class OneArmTerms(ArmTerms):
    """The words for a trial that assigned treatment in the same way in every cluster."""

    @property
    def arm_shares(self) -> list[str]:
        return []

    def methods_sentence(self, thetas: np.ndarray) -> Text:
        return Text("We compared the treated and untreated as assigned.")

    def value(self, theta: float, typeset: bool = False) -> str:
        return "as assigned"

    def place(self, theta: float) -> Text:
        return Text("under the trial's assignment")


class TreatedClusterTerms(ArmTerms):
    """The words for a trial that treated whole clusters, or left them untreated."""

    shown_estimands = ("mu", "oe")  # the others repeat these two, or are not identified
    assigns_whole_clusters = True

    @property
    def arm_shares(self) -> list[str]:
        return []

    def methods_sentence(self, thetas: np.ndarray) -> Text:
        return Text(
            "We compared the treated and untreated as assigned, with {reference} as the reference.",
            reference=self.value(self.reference),
        )

    def value(self, theta: float, typeset: bool = False) -> str:
        return Text("treated <clusters>" if self._coverage[theta] else "untreated <clusters>")

    def _with_article(self, theta: float) -> str:
        return self.value(theta)


class NamedArmTerms(TreatedClusterTerms):
    """The words for a trial that gave whole clusters one of several interventions, which keep the user's names."""

    names_arms = True

    def methods_sentence(self, thetas: np.ndarray) -> Text:
        others = [name for theta, name in self.arms.items() if theta != self.reference]
        sentence = Text(
            "We compared {others} with {control}, as assigned.",
            others=listed(others),
            control=self.arms[self.reference],
        )
        if len(others) > 1:
            sentence += (
                " The test that no arm differs, and the limits for all arms at once, allow for the number of "
                "comparisons (Sidak, 1967)."
            )
        return sentence

    def value(self, theta: float, typeset: bool = False) -> str:
        name = self.arms[theta]
        return name if self._is_a_word(theta) else f"arm {name}"

    def heading(self, theta: float, typeset: bool = False) -> str:
        return self.value(theta) if self._is_a_word(theta) else capital(self.value(theta))

    def _is_a_word(self, theta: float) -> bool:
        return sum(map(str.isalpha, self.arms[theta])) > 1

    def _with_article(self, theta: float) -> str:
        return f"the {self.value(theta)} arm" if self._is_a_word(theta) else self.value(theta)


def design_of(settings: Settings) -> str:
    """Return the name of the design's class, or "" for an observational study."""
    return str(settings.design or "").partition("(")[0]


def policy_terms(settings: Settings, name: str) -> PolicyTerms:
    """Return the words for the policy that has this name in a result's tables."""
    arms = settings.policies[name].get("arms")
    if not arms:
        return PolicyTerms(settings, name)
    if settings.named_arms:
        return NamedArmTerms(settings, name)
    if design_of(settings) == "ClusterRandomized":
        return TreatedClusterTerms(settings, name)
    if len(arms) == 1:
        return OneArmTerms(settings, name)
    return ArmTerms(settings, name)

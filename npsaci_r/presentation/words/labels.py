"""The wordings of a result: the user's labels for the treatment and the cluster, and a report's plainer words."""

from npsaci_r.presentation.words.numbers import capital
from npsaci_r.presentation.words.terms import ESTIMANDS, policy_terms
from npsaci_r.results.settings import Settings
from npsaci_r.text import Text, Wording, current_wording

_PLAIN_TERMS = {name: "the " + ESTIMANDS[name] for name in ("mu", "mu_1", "mu_0")} | {"tau = ": Text("time ")}


class LabelledWording(Wording):
    """Terms in the user's own words. Code and flags are as the front end that is being served has them.

    Args:
        settings: Those of the result, which hold the labels.
    """

    def __init__(self, settings: Settings) -> None:
        self._front_end = current_wording()
        self._words = _labelled_terms(settings.labels or {})

    def code(self, source: str) -> str:
        return self._front_end.code(source)

    def flag(self, brackets: str) -> str:
        return self._front_end.flag(brackets)

    def term(self, name: str) -> str:
        if name in self._words:
            return self.show(self._words[name])
        if name.lower() in self._words:
            return str(capital(self.term(name.lower())))
        return name


class PlainWording(LabelledWording):
    """The wording for a reader who has not seen the tables: it has words for their codes, and no pointers to them.

    Args:
        settings: Those of the result, which hold the labels and the policies.
    """

    shows_pointers = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._words |= _PLAIN_TERMS
        self._policies = {name: policy_terms(settings, name) for name in settings.policies}

    def policy(self, name: str) -> str:
        terms = self._policies.get(name)
        if terms is None or terms.is_named_by_user:
            return name
        return self.show(terms.in_words)


def _labelled_terms(labels: dict[str, str]) -> dict[str, str]:
    """Return the user's words for each term that has a label."""
    words: dict[str, str] = {}
    for noun in ("cluster", "treatment"):
        if noun in labels:
            words[noun] = labels[noun]
            words[f"{noun}s"] = _plural(labels[noun])
    if "treatment" in labels:
        words["if treated"] = f"with {labels['treatment']}"
        words["if untreated"] = f"without {labels['treatment']}"
    return words


def _plural(noun: str) -> str:
    if noun.endswith("y") and not noun.endswith(("ay", "ey", "iy", "oy", "uy")):
        return f"{noun[:-1]}ies"
    if noun.endswith(("ss", "x", "ch", "sh")):
        return f"{noun}es"
    if noun.endswith("s"):
        return noun
    return f"{noun}s"

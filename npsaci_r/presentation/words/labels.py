"""The user's own words for the treatment and the cluster, in place of ours."""

import re

from npsaci_r.presentation.words.numbers import capital
from npsaci_r.results.settings import Settings

# Quoted text, a column in brackets and an option's name are matched only to be passed over.
_OURS = re.compile(
    r"""(?<!\w)'[^'\n]*'|"[^"\n]*"|\(\w+\)"""
    r"|(?<![\w.-])(?P<word>[Cc]luster|[Tt]reatment)(?P<plural>s?)(?![\w-]| ?=| [Rr]atio| alone\))"
    r"|(?P<condition>\bif (?:un)?treated\b)"
)


def relabelled(text: str, settings: Settings) -> str:
    labels = settings.labels or {}

    def replacement(found: re.Match[str]) -> str:
        if found["condition"] and "treatment" in labels:
            return f"{'without' if 'untreated' in found[0] else 'with'} {labels['treatment']}"
        if not (label := labels.get((found["word"] or "").lower())):
            return found[0]
        label = _plural(label) if found["plural"] else label
        return capital(label) if found[0][0].isupper() else label

    return _OURS.sub(replacement, text) if labels else text


def _plural(noun: str) -> str:
    if re.search(r"[^aeiou]y$", noun):
        return f"{noun[:-1]}ies"
    return f"{noun}es" if re.search(r"(ss|x|ch|sh)$", noun) else noun if noun.endswith("s") else f"{noun}s"

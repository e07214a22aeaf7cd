"""What was found, what it rests on, and how it was done: the sections of `Result.explain` and of the report."""

import textwrap
from dataclasses import dataclass
from typing import Any

from npsaci_r.presentation.explanation import caveats, methods, tipping
from npsaci_r.presentation.explanation.findings import Findings, abstract, findings
from npsaci_r.presentation.parts import Part
from npsaci_r.presentation.words import study, terms
from npsaci_r.presentation.words.labels import relabelled
from npsaci_r.presentation.words.numbers import phrase

WIDTH = 100


class Text(str):
    """A string that a console or notebook shows as it prints."""

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True)
class Explanation:
    abstract: str
    preface: str
    findings: list[Findings]
    sensitivity: list[Findings]
    doubts: list[str]
    methods: str
    references: list[str]

    @classmethod
    def of(
        cls, parts: list[Part], thetas: Any = None, taus: Any = None, mean: Any = None, reduction: Any = None
    ) -> "Explanation":
        result, paragraph = parts[0].whole, methods.methods(parts)

        def own(text: str) -> str:
            return relabelled(text, result.settings)

        def own_findings(found: list[Findings]) -> list[Findings]:
            return [
                Findings(own(each.heading), [(own(label), own(text)) for label, text in each.paragraphs])
                for each in found
            ]

        preface = phrase(
            *dict.fromkeys(part.terms.meaning for part in parts),
            f"Averages are {study.average(result.settings)}.",
            f"Each {parts[0].level} confidence interval (CI) is for one estimate. An effect whose interval includes 0 "
            "is called inconclusive: it may be as large as either limit.",
        )
        cautions = [
            terms.in_words(each, result.settings) for each in (*result.diagnostics.warnings, *result.settings.notes)
        ]
        in_doubt = [*caveats.unsupported(parts), *cautions, *caveats.assumptions(parts)]
        return cls(
            own(abstract(parts, thetas, taus)),
            own(preface),
            own_findings(findings(parts, thetas, taus, mean, reduction)),
            own_findings(tipping.sensitivity(parts, thetas, taus)),
            [*map(own, in_doubt)],
            own(paragraph),
            methods.references(paragraph),
        )

    def as_text(self) -> Text:
        blocks = [
            _underlined("Findings"),
            wrapped(self.abstract),
            *map(_paragraphs, self.findings),
            wrapped(self.preface),
        ]
        if self.sensitivity:
            blocks += [_underlined("Unmeasured confounding"), wrapped(tipping.RATIOS)]
            blocks += map(_paragraphs, self.sensitivity)
        blocks += [_underlined("Assumptions and cautions"), _listed(self.doubts)]
        blocks += [_underlined("Methods (a draft)"), wrapped(self.methods), _listed(self.references, "References:")]
        return Text("\n\n".join(blocks))


def wrapped(text: str, lead: str = "") -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _paragraphs(found: Findings) -> str:
    return _listed([f"{label}. {text}" for label, text in found.paragraphs], f"{found.heading}:")


def _underlined(heading: str) -> str:
    return f"{heading}\n{'-' * len(heading)}"


def _listed(items: list[str], heading: str = "") -> str:
    return "\n".join([wrapped(heading)] * bool(heading) + [wrapped(item, "- ") for item in items])

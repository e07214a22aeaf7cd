"""What was found, what it rests on, and how it was done: the sections of `Result.explain` and of the report."""

import textwrap
from dataclasses import dataclass
from typing import Any

from npsaci_r.presentation.explanation import caveats, methods, tipping
from npsaci_r.presentation.explanation.findings import Findings, abstract, findings
from npsaci_r.presentation.parts import Part
from npsaci_r.presentation.words import study
from npsaci_r.presentation.words.labels import PlainWording
from npsaci_r.presentation.words.numbers import phrase
from npsaci_r.text import Text

WIDTH = 100


class Printable(str):
    """A string that a console or notebook shows as it prints."""

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True)
class Explanation:
    """The sections of an explanation, in finished words."""

    abstract: str
    preface: str
    findings: list[Findings]
    sensitivity: list[Findings]
    doubts: list[str]
    methods: str
    references: list[str]

    @classmethod
    def of(
        cls,
        parts: list[Part],
        thetas: Any = None,
        taus: Any = None,
        mean: Any = None,
        reduction: Any = None,
        trend: bool | None = None,
    ) -> "Explanation":
        """Return the explanation of these parts. The other arguments are those of `Result.explain`."""
        result = parts[0].whole
        wording = PlainWording(result.settings)
        paragraph = methods.methods(parts, trend)
        doubts = [
            *caveats.unsupported(parts),
            *result.diagnostics.warnings,
            *result.settings.notes,
            *caveats.assumptions(parts),
        ]
        return cls(
            abstract=wording.show(abstract(parts, thetas, taus, trend)),
            preface=wording.show(_preface(parts)),
            findings=[block.worded(wording) for block in findings(parts, thetas, taus, mean, reduction, trend)],
            sensitivity=[block.worded(wording) for block in tipping.sensitivity(parts, thetas, taus)],
            doubts=[wording.show(doubt) for doubt in doubts],
            methods=wording.show(paragraph),
            references=methods.references(paragraph),
        )

    def as_text(self) -> Printable:
        """Return the sections for a console."""
        blocks = [_underlined("Findings"), wrapped(self.abstract)]
        blocks += map(_paragraphs, self.findings)
        blocks.append(wrapped(self.preface))
        if self.sensitivity:
            blocks += [_underlined("Unmeasured confounding"), wrapped(tipping.RATIOS)]
            blocks += map(_paragraphs, self.sensitivity)
        blocks += [_underlined("Assumptions and cautions"), _bullets(self.doubts)]
        blocks += [_underlined("Methods (a draft)"), wrapped(self.methods), f"References:\n{_bullets(self.references)}"]
        return Printable("\n\n".join(blocks))


def _preface(parts: list[Part]) -> Text:
    return phrase(
        *dict.fromkeys(part.terms.meaning() for part in parts),
        Text("Averages are {average}.", average=study.average(parts[0].settings)),
        f"Each {parts[0].level} confidence interval (CI) is for one estimate. An effect whose interval includes 0 is "
        "called inconclusive: it may be as large as either limit.",
    )


def wrapped(text: str, lead: str = "") -> str:
    """Return finished words folded to the console's width, with `lead` before the first line and under it an indent."""
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _paragraphs(block: Findings) -> str:
    items = [f"{label}. {text}" for label, text in block.paragraphs]
    return f"{wrapped(block.heading + ':')}\n{_bullets(items)}"


def _underlined(heading: str) -> str:
    return f"{heading}\n{'-' * len(heading)}"


def _bullets(items: list[str]) -> str:
    return "\n".join(wrapped(item, "- ") for item in items)

"""The report's figures, with their captions. Each is drawn for a page and again for a phone."""

import base64
import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from npsaci_r.presentation.explanation import programme
from npsaci_r.presentation.parts import Part, of_each_policy
from npsaci_r.presentation.plots import draw
from npsaci_r.presentation.words.labels import relabelled
from npsaci_r.presentation.words.numbers import phrase

_DPI, _PHONE_WIDTH = 170, 3.8
_MOST_GROUPS = 6


@dataclass(frozen=True)
class Illustration:
    title: str
    caption: str
    wide: str  # PNG, in base64
    narrow: str
    inches: float


def of_estimates(parts: list[Part]) -> Iterator[Illustration]:
    for part in parts:
        tau, level = part.main_tau, part.level
        limits = (
            f"A {level} confidence interval is for one value; the uniform band holds for all supported values at once."
        )
        options = {"taus": tau} if len(part.taus) > 1 else {}
        yield _drawn(part, "effects", f"{part.caption(tau)}: effects.", limits, **options)
        if programme.has_cases(part):
            parts_add = "The direct and spillover parts, where shown, add up to the total."
            yield _drawn(part, "cases", f"{part.caption(tau)}: cases averted.", parts_add)
        if len(part.taus) > 2:
            bands = f"Each {level} band holds for all the times at once."
            yield _drawn(part, "curves", f"{part.caption()}: over time.", bands, until=tau)
            if len(part.thetas) > 2:
                signs = f"Signs mark where the {level} band, which holds for the whole map at once, excludes 0."
                yield _drawn(part, "map", f"{part.caption()}: by time and policy value.", signs)


def of_sensitivity(parts: list[Part]) -> Iterator[Illustration]:
    for part in parts:
        if part.result.has_sensitivity and len(part.own(part.result.sensitivity_surface)):
            lines = "The lines are where the adjusted estimate, and its confidence limits, reach 0."
            yield _drawn(part, "sensitivity", f"{part.caption(part.main_tau)}: effects under confounding.", lines)


def of_checks(parts: list[Part]) -> Iterator[Illustration]:
    for part in (each for each in of_each_policy(parts) if each.among == parts[0].among):
        if not part.terms.arms:  # the weights of a trial's own arms only restate its design
            advice = "Estimates are firmest where the largest weight is small and the effective clusters are many."
            yield _drawn(part, "weights", f"Weights {part.under}.", advice)
        advice = "The probability of treatment in each group, and the treated shares observed beside the policy's."
        yield _drawn(part, "overlap", f"{phrase('Overlap', part.under)}.", advice)


def _drawn(part: Part, kind: str, title: str, caption: str, **options: Any) -> Illustration:
    options |= {"policy": part.policy, "outcome": part.outcome, "time_unit": part.time_unit}
    if len(part.groups) > _MOST_GROUPS and kind != "overlap":
        options["group"] = part.groups[:_MOST_GROUPS]
        caption = phrase(caption, f"The first {_MOST_GROUPS} of {len(part.groups)} subgroups are shown.")
    figures = [draw(part.result, kind, width=width, **options) for width in (None, _PHONE_WIDTH)]
    wide, narrow = map(_as_png, figures)
    return Illustration(
        relabelled(title, part.result.settings),
        relabelled(caption, part.result.settings),
        wide,
        narrow,
        figures[0].get_figwidth(),
    )


def _as_png(figure: Figure) -> str:
    # Left to itself, savefig would go through the whole figure once more for the sake of the layout.
    figure.set_dpi(_DPI)
    canvas, image = FigureCanvasAgg(figure), io.BytesIO()
    canvas.print_png(image, metadata={"Software": None})
    return base64.b64encode(image.getvalue()).decode()

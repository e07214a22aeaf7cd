"""The report's figures, with their captions. Each is drawn for a page and again for a phone."""

import base64
import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from npsaci_r.presentation import consort
from npsaci_r.presentation.explanation import programme
from npsaci_r.presentation.parts import Part, of_each_policy
from npsaci_r.presentation.plots import draw
from npsaci_r.presentation.words.numbers import phrase
from npsaci_r.text import Text

_DPI = 170
_PHONE_WIDTH = 3.8
_MOST_SUBGROUPS = 6


@dataclass(frozen=True)
class Illustration:
    """A figure of the report, with its finished words. `wide` and `narrow` are PNG files in base64."""

    title: str
    caption: str
    wide: str
    narrow: str
    inches: float


def of_study(parts: list[Part]) -> Iterator[Illustration]:
    """Yield a trial's flow diagram."""
    if consort.has_flow(parts[0].whole):
        yield _drawn(parts[0], "flow", Text("The flow of <clusters> and people through the trial."), "")


def of_estimates(parts: list[Part]) -> Iterator[Illustration]:
    """Yield the figures of the effects, the cases averted and the course over time."""
    for part in parts:
        tau = part.main_tau
        level = part.level
        limits = (
            f"A {level} confidence interval is for one value; the uniform band holds for all supported values at once."
        )
        options = {"taus": tau} if len(part.taus) > 1 else {}
        yield _drawn(part, "effects", part.caption(tau) + ": effects.", limits, **options)
        if programme.has_cases(part):
            parts_add = "The direct and spillover parts, where shown, add up to the total."
            yield _drawn(part, "cases", part.caption(tau) + ": cases averted.", parts_add)
        if len(part.taus) > 2:
            bands = f"Each {level} band holds for all the times at once."
            yield _drawn(part, "curves", part.caption() + ": over time.", bands, until=tau)
            if len(part.thetas) > 2 and not part.terms.names_arms:
                signs = f"Signs mark where the {level} band, which holds for the whole map at once, excludes 0."
                yield _drawn(part, "map", part.caption() + ": by time and policy value.", signs)


def of_sensitivity(parts: list[Part]) -> Iterator[Illustration]:
    """Yield the figures of the effects under unmeasured confounding."""
    for part in parts:
        if part.result.has_sensitivity and len(part.own(part.result.sensitivity_surface)):
            lines = "The lines are where the adjusted estimate, and its confidence limits, reach 0."
            yield _drawn(part, "sensitivity", part.caption(part.main_tau) + ": effects under confounding.", lines)


def of_checks(parts: list[Part]) -> Iterator[Illustration]:
    """Yield the figures of the weights and the overlap, for each policy in the first population."""
    for part in of_each_policy(parts):
        if part.population != parts[0].population or part.terms.names_arms:
            continue
        if not part.terms.arms:  # the weights of a trial's own arms only restate its design
            advice = Text(
                "Estimates are firmest where the largest weight is small and the effective <clusters> are many."
            )
            yield _drawn(part, "weights", phrase("Weights", part.under) + ".", advice)
        advice = Text(
            "The probability of <treatment> in each group, and the treated shares observed beside the policy's."
        )
        yield _drawn(part, "overlap", phrase("Overlap", part.under) + ".", advice)


def _drawn(part: Part, kind: str, title: str, caption: str, **options: Any) -> Illustration:
    options |= {"policy": part.policy, "outcome": part.outcome, "time_unit": part.time_unit}
    if len(part.populations) > _MOST_SUBGROUPS and kind not in ("overlap", "flow"):
        options["group"] = [population.group for population in part.populations[:_MOST_SUBGROUPS]]
        caption = phrase(caption, f"The first {_MOST_SUBGROUPS} of {len(part.populations)} subgroups are shown.")
    wide = draw(part.result, kind, **options)
    narrow = draw(part.result, kind, width=_PHONE_WIDTH, **options)
    return Illustration(
        part.wording.show(title), part.wording.show(caption), _as_png(wide), _as_png(narrow), wide.get_figwidth()
    )


def _as_png(figure: Figure) -> str:
    # Left to itself, savefig would go through the whole figure once more for the sake of the layout.
    figure.set_dpi(_DPI)
    image = io.BytesIO()
    FigureCanvasAgg(figure).print_png(image, metadata={"Software": None})
    return base64.b64encode(image.getvalue()).decode()

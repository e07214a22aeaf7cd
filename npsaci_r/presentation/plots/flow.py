"""A trial's flow diagram, as CONSORT draws it: a column of boxes for each arm."""

import textwrap
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from npsaci_r.presentation import consort
from npsaci_r.presentation.plots.view import PAGE_WIDTH, PALE_BLUE, View
from npsaci_r.presentation.words.numbers import capital, counted
from npsaci_r.study.attrition import INELIGIBLE, REASONS, UNKNOWN
from npsaci_r.text import Text

# The axes are in inches, from the top left corner.
_LINE = 0.155
_CHARACTER = 0.064
_PADDING = 0.08
_ARROW = 0.28
_GAP = 0.12
_MARGIN = 0.05
_NARROWEST_COLUMN = 1.5
_WIDEST_COLUMN = 2.8


class _Box(NamedTuple):
    """The lines of a box, folded to its width: those of its heading, and those under it."""

    heading: list[str]
    details: list[str]

    @property
    def height(self) -> float:
        return (len(self.heading) + len(self.details)) * _LINE + 2 * _PADDING


def flow(figure: Figure, view: View) -> None:
    """Draw who was allocated to each arm, who was left out and why, and who was analysed.

    Arms that do not fit side by side go on below, joined to the first box by a line down the margin.
    """
    arms = view.whole.flow().to_dict("records")
    width = view.width or min(PAGE_WIDTH, _WIDEST_COLUMN * len(arms))
    most_columns = max(int(width / _NARROWEST_COLUMN), 1)
    bands = -(-len(arms) // most_columns)
    columns = -(-len(arms) // bands)
    left = _MARGIN + _GAP if bands > 1 else _MARGIN
    pitch = (width - left - _MARGIN + _GAP) / columns
    box_width = pitch - _GAP

    panel = figure.add_subplot()
    panel.set_axis_off()
    middle = (left + width - _MARGIN) / 2
    first_width = min(width - left - _MARGIN, 3.2)
    first = _folded(view, *_everyone(view, arms), first_width)
    _draw_box(panel, first, middle, _MARGIN, first_width, first.height, PALE_BLUE)
    top = _MARGIN + first.height
    _draw_line(panel, [middle, middle], [top, top + _ARROW / 2])

    forks = []
    for start in range(0, len(arms), columns):
        band = arms[start : start + columns]
        centres = [left + box_width / 2 + pitch * index for index in range(len(band))]
        top += _ARROW / 2 if start == 0 else _ARROW
        forks.append(top)
        _draw_line(panel, [_MARGIN if bands > 1 else centres[0], centres[-1]], [top, top])
        for stage, words in enumerate((_allocated, _left_out, _analysed)):
            boxes = [_folded(view, *words(view, arm), box_width) for arm in band]
            height = max(box.height for box in boxes)
            for box, centre in zip(boxes, centres, strict=True):
                _draw_arrow(panel, centre, top, top + _ARROW)
                _draw_box(panel, box, centre, top + _ARROW, box_width, height, "white" if stage == 1 else PALE_BLUE)
            top += _ARROW + height
    if bands > 1:
        _draw_line(panel, [_MARGIN, _MARGIN], [forks[0], forks[-1]])
    figure.set_size_inches(width, top + _MARGIN)
    panel.set(xlim=(0, width), ylim=(top + _MARGIN, 0))


def _everyone(view: View, arms: list[dict[str, Any]]) -> tuple[str, list[str]]:
    people = sum(arm["people"] for arm in arms)
    # The data hold no one who was screened but not enrolled, so the diagram starts after that.
    heading = "In the trial" if any(arm["arm"] in (INELIGIBLE, UNKNOWN) for arm in arms) else "Randomised"
    if consort.randomises_clusters(view.settings):
        return heading, [_size(sum(arm["clusters"] for arm in arms), people)]
    return heading, [counted(people, "person", "people")]


def _allocated(view: View, arm: dict[str, Any]) -> tuple[str, list[str]]:
    return consort.arm_heading(view.settings, arm["arm"]), [_size(arm["clusters"], arm["people"])]


def _left_out(view: View, arm: dict[str, Any]) -> tuple[str, list[str]]:
    people = arm["people"] - arm["analysed"]
    if not people:
        return "Not analysed", ["None"]
    reasons = [capital(consort.REASONS_IN_WORDS[why]) + f": {arm[why]:,}" for why in REASONS if arm.get(why)]
    total: str = counted(people, "person", "people")
    clusters = arm["clusters"] - arm["clusters_analysed"]
    if clusters and consort.randomises_clusters(view.settings):
        total = _size(clusters, people)
    return "Not analysed", [total, *reasons]


def _analysed(view: View, arm: dict[str, Any]) -> tuple[str, list[str]]:
    return "Analysed", [_size(arm["clusters_analysed"], arm["analysed"])]


def _size(clusters: int, people: int) -> Text:
    return counted(clusters, Text("<cluster>"), Text("<clusters>")) + ", " + counted(people, "person", "people")


def _folded(view: View, heading: str, details: list[str], width: float) -> _Box:
    characters = int((width - _PADDING) / _CHARACTER)

    def lines(text: str, room: int) -> list[str]:
        return [view.words(line) for line in textwrap.wrap(view.wording.show(text), room)]

    # Bold letters are wider.
    return _Box(lines(heading, int(0.88 * characters)), [line for text in details for line in lines(text, characters)])


def _draw_box(panel: Axes, box: _Box, centre: float, top: float, width: float, height: float, colour: str) -> None:
    panel.add_patch(
        Rectangle((centre - width / 2, top), width, height, facecolor=colour, edgecolor="0.2", linewidth=0.7)
    )
    for index, line in enumerate([*box.heading, *box.details]):
        weight = "bold" if index < len(box.heading) else "normal"
        panel.text(
            centre, top + _PADDING + (index + 0.55) * _LINE, line, ha="center", va="center", fontsize=8, weight=weight
        )


def _draw_line(panel: Axes, x: list[float], y: list[float]) -> None:
    panel.plot(x, y, color="0.2", linewidth=0.7)


def _draw_arrow(panel: Axes, x: float, start: float, end: float) -> None:
    _draw_line(panel, [x, x], [start, end - 0.05])
    panel.fill([x - 0.035, x + 0.035, x], [end - 0.08, end - 0.08, end], color="0.2", linewidth=0)

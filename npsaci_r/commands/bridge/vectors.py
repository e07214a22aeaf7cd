"""A figure as the shapes and text that make it up, for R to draw on its own device."""

from typing import Any

import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

_TENFOLD = Affine2D().scale(10)
_ALIGNMENTS = {"left": 0.0, "center": 0.5, "right": 1.0}


def as_vectors(figure: Figure) -> dict[str, Any]:
    """Lengths are in points, from the lower left corner. A shape's pieces are separated by missing values."""
    figure.set_dpi(72)
    recorder = _Recorder(*figure.bbox.size)
    figure.draw(recorder)
    return {"size": np.array(figure.bbox.size), "items": recorder.items}


class _Recorder(RendererBase):
    def __init__(self, width: float, height: float) -> None:
        super().__init__()
        self._size, self.items = (width, height), list[dict[str, Any]]()

    def get_canvas_width_height(self) -> tuple[float, float]:
        return self._size

    def flipy(self) -> bool:
        return False

    def draw_path(self, gc: Any, path: Any, transform: Any, rgbFace: Any = None) -> None:
        points: list[Any] = []
        # Curves are flattened at ten times the size, so that small markers stay round.
        for vertex, code in transform.transform_path(path).iter_segments(_TENFOLD, curves=False, simplify=False):
            if code == Path.MOVETO:
                points += [[np.nan, np.nan]] * bool(points)
                start = vertex
            points.append(start if code == Path.CLOSEPOLY else vertex)
        if len(points) < 2:
            return
        fill = rgbFace if rgbFace is None or not gc.get_forced_alpha() else (*rgbFace[:3], gc.get_alpha())
        box, dashes = gc.get_clip_rectangle(), gc.get_dashes()[1]
        x, y = np.array(points).T / 10
        self.items.append(
            {
                "x": x,
                "y": y,
                "fill": None if fill is None else to_hex(fill, keep_alpha=True),
                "line": to_hex(gc.get_rgb(), keep_alpha=True) if gc.get_linewidth() else None,
                "width": gc.get_linewidth(),
                "dashes": "solid"
                if dashes is None
                else "".join(f"{np.clip(round(each / gc.get_linewidth()), 1, 15):X}" for each in dashes),
                "is_hatched": bool(gc.get_hatch()),
                "clip": [0, self._size[0], 0, self._size[1]] if box is None else [box.x0, box.x1, box.y0, box.y1],
            }
        )

    def draw_text(
        self, gc: Any, x: float, y: float, s: str, prop: Any, angle: float, ismath: Any = False, mtext: Any = None
    ) -> None:
        # R's font has other widths, so the text is anchored where it was aligned.
        alignment = _ALIGNMENTS[mtext.get_horizontalalignment()] if mtext is not None and not angle else 0.5
        shift = alignment * self.get_text_width_height_descent(s, prop, ismath)[0]
        self.items.append(
            {
                "text": s,
                "x": x + shift * np.cos(np.radians(angle)),
                "y": y + shift * np.sin(np.radians(angle)),
                "angle": angle,
                "alignment": alignment,
                "size": prop.get_size_in_points(),
                "font": 1 + (prop.get_weight() == "bold") + 2 * (prop.get_style() == "italic"),
                "colour": to_hex(gc.get_rgb()),
            }
        )

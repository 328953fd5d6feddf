"""Names beside points, where there is room for them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from mcesr_bt.report.charts import style

Point = tuple[float, float]

SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, -1), (-1, 1))
# Rough sizes, in shares of the Axes: the true ones are unknown until the layout is done.
LETTER, LINE, GAP = 0.022, 0.055, 0.012


def name_points(ax: Axes, points: Mapping[Any, Point], marks: Sequence[Point]) -> None:
    """A name that would cover a point, one of the larger `marks` or another name is left out."""
    taken = [_box(ax, point, GAP / 2, GAP) for point in points.values()]
    taken += [_box(ax, point, 2 * GAP, 3 * GAP) for point in marks]
    for name, point in points.items():
        text = style.shortened(name, 14)
        width = LETTER * len(text)
        for across, up in SIDES:
            shift = across * (width / 2 + GAP), up * (LINE / 2 + GAP)
            box = _box(ax, point, width, LINE).translated(*shift)
            if box.x0 > 0 and box.x1 < 1 and not box.count_overlaps(taken):
                taken.append(box)
                ax.annotate(
                    text,
                    point,
                    (3 * across, 2 * up),
                    textcoords="offset points",
                    ha=("center", "left", "right")[across],
                    va=("center", "bottom", "top")[up],
                    fontsize="small",
                    **style.LITERAL,
                )
                break


def _box(ax: Axes, centre: Point, width: float, height: float) -> Bbox:
    x, y = ax.transLimits.transform(centre)
    return Bbox.from_bounds(x - width / 2, y - height / 2, width, height)

"""What all pictures share: their axes, colours, legend and marks."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._types import Floats
from ..io.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Open, so that a peak shows inside. The ring fits into the square.
ESTIMATE: dict[str, Any] = {"marker": "o", "s": 130, "facecolors": "none", "edgecolors": "#ff7043"}
TRUTH: dict[str, Any] = {"marker": "s", "s": 250, "facecolors": "none", "edgecolors": "white"}

# The middles of a legend, as shares of the axes.
_CORNERS = {
    "upper right": (0.85, 0.9),
    "upper left": (0.15, 0.9),
    "lower left": (0.15, 0.1),
    "lower right": (0.85, 0.1),
}
_CLIPPED_PERCENT = 1
_ROUNDING_DB = 0.01
_NUMBER_OFFSET = 17  # points: clear of the corners of a mark


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot", "plot", "drawing").subplots(layout="constrained")[1]


def add_legend(ax: "Axes") -> None:
    from matplotlib.collections import QuadMesh

    handles = ax.get_legend_handles_labels()[0]
    if not handles:
        return
    # Matplotlib's own choice makes a path of every cell of a map, which takes seconds.
    is_map = any(isinstance(each, QuadMesh) for each in ax.collections)
    place: Any = _freest_corner(ax, handles) if is_map else None
    ax.legend(loc=place, fontsize="small", framealpha=0.85, markerscale=0.7, labelspacing=0.7)


def _freest_corner(ax: "Axes", handles: list[Any]) -> str:
    """The corner in which a legend is furthest from the nearest point of a line or of marks."""
    points: list[Any] = [line.get_xydata() for line in ax.lines]
    points += [np.asarray(marks.get_offsets()) for marks in ax.collections if marks in handles]
    shown = ax.transLimits.transform(np.vstack([np.empty((0, 2)), *points]))
    shown = shown[np.isfinite(shown).all(axis=1)]
    return max(_CORNERS, key=lambda name: np.abs(shown - _CORNERS[name]).max(axis=1).min(initial=1))


def add_marks(ax: "Axes", xs: Floats, ys: Floats, label: str, style: dict[str, Any]) -> None:
    """Light lines edged in black, which show on any colour of a map and on white."""
    from matplotlib.patheffects import withStroke

    edge = withStroke(linewidth=2.2, foreground="black")
    ax.scatter(xs, ys, label=label, linewidths=1.1, path_effects=[edge], snap=False, **style)


def add_numbers(ax: "Axes", places: Floats) -> None:
    """Number places (K, 2) from 1, each on the side with most room. Call it last."""
    ax.autoscale_view()
    ax.apply_aspect()
    points = ax.transData.transform(places) * 72 / ax.figure.dpi
    turns = np.radians(np.arange(45, 405, 45))
    offsets = _NUMBER_OFFSET * np.column_stack([np.cos(turns), np.sin(turns)])
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    taken = list(points[known])
    for index, point in zip(known, points[known], strict=True):
        room = np.linalg.norm((point + offsets)[:, None] - taken, axis=2).min(axis=1)
        offset = offsets[room.round().argmax()]
        taken.append(point + offset)
        where: dict[str, Any] = {"xytext": tuple(offset), "textcoords": "offset points"}
        ax.annotate(str(index + 1), tuple(places[index]), ha="center", va="center", **where)
    # Text does not count towards the limits, and could lie on the frame.
    ax.update_datalim(
        ax.transData.inverted().transform(np.reshape(taken, (-1, 2)) * ax.figure.dpi / 72)
    )
    ax.autoscale_view()


def colour_limits(decibels: Floats, range_db: float | tuple[float, float]) -> tuple[float, float]:
    """A pair as it is; a span from the lowest value, or higher if that would clip too many."""
    given = _checks.real_array("range_db", range_db)
    if given.ndim == 0:
        span = _checks.positive("range_db", float(given))
        # Not from the top down: a peak's top is narrower than a pixel, so its height is chance.
        top = np.percentile(decibels, 100 - _CLIPPED_PERCENT)
        low = float(max(np.floor(decibels.min() + _ROUNDING_DB), np.ceil(top) - span))
        return low, low + span
    if given.shape != (2,) or not given[0] < given[1]:
        raise ValueError(f"range_db is {range_db!r}; expected a span, or (low, high) in dB")
    return float(given[0]), float(given[1])


def clipped_ends(decibels: Floats, low: float, high: float) -> str:
    """The ends of a colour bar beyond which there are values, in Matplotlib's words."""
    below, above = decibels.min() < low - _ROUNDING_DB, decibels.max() > high + _ROUNDING_DB
    return "both" if below and above else "min" if below else "max" if above else "neither"

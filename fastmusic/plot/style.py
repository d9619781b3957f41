"""What all pictures share: their axes, legend and marks."""

from typing import TYPE_CHECKING, Any

from ..io.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ESTIMATE: dict[str, Any] = {"marker": "o", "s": 130, "facecolors": "none", "edgecolors": "#e4572e"}
TRUTH: dict[str, Any] = {"marker": "P", "s": 45, "c": "white", "edgecolors": "black", "lw": 0.6}


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot", "plot", "drawing").subplots(layout="constrained")[1]


def add_legend(ax: "Axes") -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.85)

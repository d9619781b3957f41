"""A picture of the paths that a tracker followed."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from ..arrays import Array
from ..tracking import Tracks
from .scenes import scene
from .style import add_legend, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def tracks(
    history: Iterable[Tracks],
    array: Array | None = None,
    *,
    truth: ArrayLike | None = None,
    plane: str = "xy",
    ax: "Axes | None" = None,
) -> "Axes":
    """Each track's path in a colour of its own: dotted where it coasted, with a dot at its end.

    Parameters
    ----------
    history : sequence of Tracks
        What `Tracker.update` gave, frame by frame. Positions in the far field are left out.
    array : Array, optional
        Its elements are drawn too.
    truth : (frames, K, 3) array, optional
    plane : str
        Two of the letters x, y and z.
    ax : Axes, optional

    Examples
    --------
    >>> tracks([], truth=[[[4, 0, 0]], [[4, 1, 0]]]).get_xlabel()
    'x (m)'
    """
    _checks.choice("plane", plane, ("xy", "xz", "yz", "yx", "zx", "zy"))
    kept = ["xyz".index(letter) for letter in plane]
    _checks.instance("history", history, Iterable)
    paths: dict[int, list[list[float]]] = {}
    for index, frame in enumerate(history):
        _checks.instance(f"history[{index}]", frame, Tracks)
        for name, position, seen in zip(frame.ids, frame.positions, frame.seen, strict=True):
            if np.isfinite(position).all():
                paths.setdefault(name, []).append([*position[kept], seen])
    true_paths = np.empty((0, 0, 3)) if truth is None else _checks.real_array("truth", truth)
    if true_paths.ndim != 3 or true_paths.shape[2] != 3:
        raise ValueError(f"truth has shape {true_paths.shape}; expected (frames, K, 3)")

    ax = axes_or_new(ax) if array is None else scene(array, plane=plane, ax=ax)
    for k, path in enumerate(true_paths.swapaxes(0, 1)):
        ax.plot(*path[:, kept].T, color="0.85", lw=5, zorder=1, label=None if k else "truth")
    for name, rows in paths.items():
        xs, ys, seen = np.transpose(rows)
        color = f"C{name % 10}"
        ax.plot(xs, ys, ":o", color=color, markevery=[-1])
        ax.plot(np.where(seen, xs, np.nan), ys, color=color, label=f"track {name}")
    ax.set(xlabel=f"{plane[0]} (m)", ylabel=f"{plane[1]} (m)")
    ax.set_aspect("equal", adjustable="datalim")
    add_legend(ax)
    return ax

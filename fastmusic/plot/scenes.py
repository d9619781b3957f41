"""A picture of an array and its sources."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Floats
from ..arrays import Array
from ..sources import Sources
from .style import ESTIMATE, TRUTH, add_legend, add_marks, add_numbers, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def scene(
    array: Array,
    sources: Sources | None = None,
    *,
    truth: ArrayLike | None = None,
    plane: str | None = None,
    sigmas: float = 3.0,
    ax: "Axes | None" = None,
) -> "Axes":
    """The elements and the sources, numbered from 1, with their error ellipses.

    A source in the far field is drawn as an arrow.

    Parameters
    ----------
    array : Array
    sources : Sources, optional
    truth : (K, 3) array, optional
    plane : str, optional
        Two of the letters x, y and z. If left out, one that holds the array's line of sight.
    sigmas : float
        The size of the ellipses, in standard errors.
    ax : Axes, optional

    Examples
    --------
    >>> from fastmusic import PlanarArray
    >>> scene(PlanarArray(8, 8, wavelength=0.3), truth=[[4, 1, 0]], plane="xz").get_ylabel()
    'z (m)'
    """
    _checks.instance("array", array, Array)
    sigmas = _checks.positive("sigmas", sigmas)
    if plane is None:
        plane = "xz" if np.abs(array.facing).argmax() == 2 else "xy"
    _checks.choice("plane", plane, ("xy", "xz", "yz", "yx", "zx", "zy"))
    kept = ["xyz".index(letter) for letter in plane]
    true_places = None if truth is None else _checks.points("truth", truth)[:, kept]
    if sources is not None:
        _checks.instance("sources", sources, Sources)

    ax = axes_or_new(ax)
    xs, ys = array.positions[:, kept].T
    ax.scatter(xs, ys, s=6, color="0.45", label="element")
    places = None if sources is None else _draw_sources(ax, array, sources, kept, sigmas)
    if true_places is not None:
        add_marks(ax, true_places[:, 0], true_places[:, 1], "truth", TRUTH)
    ax.set(xlabel=f"{plane[0]} (m)", ylabel=f"{plane[1]} (m)")
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.15)
    ax.locator_params(axis="x", nbins=6)
    if places is not None:
        add_numbers(ax, places)
    add_legend(ax)
    return ax


def _draw_sources(
    ax: "Axes", array: Array, sources: Sources, kept: list[int], sigmas: float
) -> Floats:
    """Returns where each is drawn."""
    from matplotlib.patches import Ellipse

    color = ESTIMATE["edgecolors"]
    near = np.isfinite(sources.distance)
    reach = sources.distance[near].max(initial=np.ptp(array.positions, axis=0).max())
    places = np.where(near[:, None], sources.positions, array.center + reach * sources.directions)
    places, center = places[:, kept], array.center[kept]
    if near.any():
        ax.scatter(places[near, 0], places[near, 1], s=14, color=color, label="estimate")
    label = f"{sigmas:g} standard errors"
    for index, place in enumerate(places):
        covariance = sources.covariance[index][np.ix_(kept, kept)]
        if not near[index]:
            arrow = {"arrowstyle": "->", "color": color}
            ax.annotate("", tuple(place), xytext=tuple(center), arrowprops=arrow)
            ax.update_datalim([place])
        elif np.isfinite(covariance).all():
            variances, directions = np.linalg.eigh(covariance)
            height, width = 2 * sigmas * np.sqrt(variances.clip(0))
            angle = np.degrees(np.arctan2(directions[1, 1], directions[0, 1]))
            style = {"facecolor": (color, 0.2), "edgecolor": color, "label": label}
            ax.add_patch(Ellipse(tuple(place), width, height, angle=angle, **style))
            label = "_once is enough"
    return places

"""A picture of `bound_map`."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from ..arrays import Array
from ..grids import CartesianGrid, Grid, SphericalGrid
from .spectra import draw_plane, plane_of
from .style import add_legend, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def bound_map(
    bounds: ArrayLike,
    grid: Grid,
    *,
    across: str | None = None,
    at: float | None = None,
    array: Array | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """A plane through the result of `fastmusic.bound_map`, on a logarithmic scale.

    Parameters
    ----------
    bounds : array of `grid.shape`
        In metres. An infinite one is left blank.
    grid, across, at, ax
        As for `spectrum_slice`: without `at`, the worst bound along the hidden axis is shown.
    array : Array, optional
        Its elements are marked on a Cartesian grid.

    Examples
    --------
    >>> grid = CartesianGrid([1, 2, 3], [0, 1], 0)
    >>> bound_map([[[0.1], [0.2]], [[0.4], [0.5]], [[1], [np.inf]]], grid).get_xlabel()
    'x (m)'
    """
    _checks.instance("grid", grid, SphericalGrid, CartesianGrid)
    values = _checks.real_array("bounds", bounds, finite=False)
    if values.shape != grid.shape:
        raise ValueError(f"bounds has shape {values.shape}; expected the grid's, {grid.shape}")
    if not values.min() > 0:
        raise ValueError("bounds is not all positive; expected metres, not decibels")
    plane, kept, title = plane_of(values, grid, across, at)
    if np.isinf(plane).all():
        raise ValueError(
            "bounds is infinite all over this plane; for a line of elements, give the grid an axis "
            "of one value"
        )
    ax, shown = axes_or_new(ax), np.ma.masked_invalid(plane)
    draw_plane(ax, shown, grid, kept, "position error bound (m)", cmap="viridis_r", norm="log")
    ax.set_title(title)
    if array is not None and isinstance(grid, CartesianGrid):
        _checks.instance("array", array, Array)
        ax.plot(*array.positions[:, kept].T, "s", c="#e4572e", ms=3, label="array", clip_on=False)
        # An array beside the grid would otherwise be drawn over the labels.
        ax.autoscale()
        add_legend(ax)
    return ax

"""The spectrum around a result, from the data in one call."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Floats
from ..arrays import Array, dimensions_of
from ..grids import SphericalGrid
from ..link import RisLink
from ..sources import Sources, doubts_unspoken
from ..spectrum import spectrum_3d
from ..subspace.observation import Data
from .spectra import spectrum_slice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SHELLS = 8


def spectrum(
    data: Data,
    array: Array,
    sources: Sources,
    *,
    link: RisLink | None = None,
    model: str = "exact",
    range_db: float | tuple[float, float] = 6.0,
    ax: "Axes | None" = None,
    truth: ArrayLike | None = None,
    distance: float | None = None,
) -> "Axes":
    """The MUSIC spectrum over all directions, at the distances of the sources, which are ringed.

    `range_db` and `truth` are as for `angle_spectrum`. The range is low, because a peak's top is
    narrower than a pixel and only its foot can be seen. `distance` takes the place of the sources'
    distances, and is needed if there are no sources. Angles are taken from the array's front, and
    the back of a flat array is shown only if a mark lies there.

    Examples
    --------
    >>> import fastmusic as fm
    >>> array = fm.PlanarArray(9, 9, wavelength=0.3)
    >>> snapshots = fm.simulate(array, [3, 1, 0], snr_db=20, num_snapshots=50, seed=0)
    >>> spectrum(snapshots, array, fm.locate(snapshots, array, distance=(1, 9))).get_xlabel()
    'azimuth (deg)'
    """
    _checks.instance("sources", sources, Sources)
    _checks.instance("array", array, Array)
    # With pilots, a user who was not found has a row of NaN.
    found = sources.distance[~np.isnan(sources.distance)]
    if distance is None and not len(found):
        raise ValueError("sources is empty, or none was found; expected one or more, or distance=")
    # An array that faces +Z would have its sources at the pole, so it is turned to face +X.
    frame = _upright_frame(array)
    turned = Array(
        (array.positions - array.center) @ frame.T,
        wavelength=array.wavelength,
        center=(0, 0, 0),
        facing=(1, 0, 0),
        gains=array.gains,
    )
    sources = dataclasses.replace(sources, directions=sources.directions @ frame.T)
    marked = sources.directions
    if truth is not None:
        truth = (_checks.points("truth", truth) - array.center) @ frame.T
        marked = np.vstack([marked, truth])
    reach = 180 if dimensions_of(array) == 3 or (marked[:, 0] < 0).any() else 90
    azimuth, elevation = (
        np.radians(np.linspace(-side, side, 4 * side + 1)) for side in (reach, 90)
    )
    shells = np.unique(found[:_MOST_SHELLS]) if distance is None else distance
    grid, count = SphericalGrid(azimuth, elevation, shells), max(len(sources), 1)
    # The search has given its doubts already.
    with doubts_unspoken():
        values = spectrum_3d(data, turned, grid, num_sources=count, link=link, model=model)
    ax = spectrum_slice(
        values,
        grid,
        sources=sources if len(sources) else None,
        truth=truth,
        array=turned,
        ax=ax,
        range_db=range_db,
    )
    ax.set_title("at the sources' distances" if distance is None else f"at {distance:.3g} m")
    if not np.allclose(frame, np.eye(3)):
        across, up = ("xyz"[np.abs(axis).argmax()] for axis in frame[1:])
        ax.set_xlabel(f"angle from the array's front, towards +{across} (deg)")
        ax.set_ylabel(f"angle towards +{up} (deg)")
    return ax


def _upright_frame(array: Array) -> Floats:
    """Rows: the front, then the two other axes that lie nearest to the coordinates' own."""
    if dimensions_of(array) == 3:
        return np.eye(3)
    others = np.delete(np.eye(3), np.abs(array.facing).argmax(), axis=0)
    axes, triangle = np.linalg.qr(np.column_stack([array.facing, *others]))
    return (axes * np.sign(triangle.diagonal())).T

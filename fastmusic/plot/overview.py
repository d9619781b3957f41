"""The spectrum around a result, from the data in one call."""

from typing import TYPE_CHECKING

import numpy as np

from .. import _checks
from ..arrays import Array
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
    range_db: float = 6.0,
    ax: "Axes | None" = None,
) -> "Axes":
    """The MUSIC spectrum over all directions, at the distances of the sources, which are ringed.

    Colours run from 0 to `range_db`. That is low, because a peak's top is narrower than a pixel
    and only its foot can be seen. If all sources have x > 0, only that half of space is shown.

    Examples
    --------
    >>> import fastmusic as fm
    >>> array = fm.PlanarArray(9, 9, wavelength=0.3)
    >>> snapshots = fm.simulate(array, [3, 1, 0], snr_db=20, num_snapshots=50, seed=0)
    >>> spectrum(snapshots, array, fm.locate(snapshots, array, distance=(1, 9))).get_xlabel()
    'azimuth (deg)'
    """
    _checks.instance("sources", sources, Sources)
    top = _checks.positive("range_db", range_db)
    if not len(sources):
        raise ValueError("sources is empty; expected one or more, at whose distances to look")
    reach = 90 if (sources.directions[:, 0] > 0).all() else 180
    azimuth, elevation = (
        np.radians(np.linspace(-side, side, 4 * side + 1)) for side in (reach, 90)
    )
    grid = SphericalGrid(azimuth, elevation, np.unique(sources.distance[:_MOST_SHELLS]))
    # The search has given its doubts already.
    with doubts_unspoken():
        values = spectrum_3d(data, array, grid, num_sources=len(sources), link=link, model=model)
    ax = spectrum_slice(values, grid, sources=sources, array=array, ax=ax)
    mesh = ax.collections[-2]
    mesh.set_cmap("viridis")
    mesh.set_clim(0, top)
    ax.set_title("at the sources' distances")
    return ax

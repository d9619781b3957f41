"""The two searches exactly as published, faults and all, for comparisons.

Ramezani, Kosasih and Björnson, "An Efficient Modified MUSIC Algorithm for RIS-Assisted Near-Field
Localization". They undo the link by plain least squares, use the paraxial wavefront, and take the
K highest peaks as they come. They never refine and never warn of a doubt.
"""

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._types import Floats
from .arrays import Array, unturned
from .data import Covariance
from .grids import Grid, SphericalGrid
from .link import RisLink
from .model.placement import from_broadside
from .search.published import Incident
from .sources import Sources
from .spectrum.angles import uniform_for
from .spectrum.decoupled import distance_shares
from .spectrum.fill import to_spectrum
from .spectrum.validation import is_direct
from .spectrum.volume import Volume
from .subspace.observation import Data
from .threads import quiet_blas

__all__ = ["music_3d", "music_decoupled", "spectrum_1d", "spectrum_2d"]


@quiet_blas
@from_broadside
def music_3d(
    data: Data,
    array: Array,
    grid: Grid,
    *,
    refine: bool = False,
    method: str = "direct",
    num_sources: int | None = None,
    link: RisLink | None = None,
    model: str = "paraxial",
    noise: ArrayLike | Covariance | None = None,
) -> Sources:
    """The K highest local maxima of the 3D spectrum, summed at every point.

    The arguments are those of `fastmusic.music_3d`. `refine` and `noise` have no effect.

    Examples
    --------
    >>> import fastmusic as fm
    >>> array = fm.PlanarArray(9, 9, wavelength=0.3)
    >>> snapshots = fm.simulate(array, [3, 0, 0], snr_db=20, num_snapshots=50, seed=0)
    >>> grid = fm.SphericalGrid([-0.1, 0, 0.1], 0, [2, 3, 4])
    >>> music_3d(snapshots, array, grid, num_sources=1).distance.round(6).tolist()
    [3.0]
    """
    direct = is_direct(array, grid, model, method)
    return Incident(data, array, num_sources, link, model, noise).search_3d(grid, direct)


@quiet_blas
@from_broadside
def music_decoupled(
    data: Data,
    array: Array,
    grid: SphericalGrid,
    *,
    subarray: tuple[int, int] | None = None,
    refine: bool = False,
    num_sources: int | None = None,
    link: RisLink | None = None,
    model: str = "paraxial",
    noise: ArrayLike | Covariance | None = None,
) -> Sources:
    """The K highest peaks of the angle spectrum, ghosts or not, and the best distance along each.

    The arguments are those of `fastmusic.music_decoupled`. `refine` and `noise` have no effect.

    Examples
    --------
    >>> import fastmusic as fm
    >>> array = fm.PlanarArray(9, 9, wavelength=0.3)
    >>> snapshots = fm.simulate(array, [3, 0, 0], snr_db=20, num_snapshots=50, seed=0)
    >>> grid = fm.SphericalGrid([-0.1, 0, 0.1], 0, [2, 3, 4])
    >>> music_decoupled(snapshots, array, grid, num_sources=1).distance.round(6).tolist()
    [3.0]
    """
    _checks.instance("grid", grid, SphericalGrid)
    incident = Incident(
        data, uniform_for(array, subarray, num_sources), num_sources, link, model, noise
    )
    return incident.search_decoupled(grid, subarray)


@quiet_blas
def spectrum_2d(
    data: Data,
    array: Array,
    azimuth: ArrayLike,
    elevation: ArrayLike,
    *,
    subarray: tuple[int, int] | None = None,
    num_sources: int | None = None,
    link: RisLink | None = None,
) -> Floats:
    """The angle spectrum as published, (azimuths, elevations); see `fastmusic.spectrum_2d`."""
    incident = Incident(
        data, uniform_for(array, subarray, num_sources), num_sources, link, "paraxial", None
    )
    return incident.angle_spectrum(SphericalGrid(azimuth, elevation, 1.0), subarray)


@quiet_blas
def spectrum_1d(
    data: Data,
    array: Array,
    azimuth: float,
    elevation: float,
    distance: ArrayLike,
    *,
    num_sources: int | None = None,
    link: RisLink | None = None,
    model: str = "paraxial",
) -> Floats:
    """The distance spectrum as published; see `fastmusic.spectrum_1d`."""
    _checks.instance("array", array, Array)
    volume = Volume.of(SphericalGrid(float(azimuth), float(elevation), distance), array)
    projector = Incident(data, unturned(array), num_sources, link, model, None).projector
    return to_spectrum(distance_shares(projector, volume, np.zeros((1, 2), np.intp))[0])

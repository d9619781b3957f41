"""The two searches exactly as published, faults and all, for comparisons.

Ramezani, Kosasih and Björnson, "An Efficient Modified MUSIC Algorithm for RIS-Assisted Near-Field
Localization". They undo the link by plain least squares, use the paraxial wavefront, and take the
K highest peaks as they come. They never refine and never warn of a doubt.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._types import Complexes, Floats
from .arrays import Array
from .data import Covariance
from .grids import Grid, SphericalGrid
from .link import RisLink
from .model.geometry import wavefront_of
from .search.unrefined import describe_rays
from .sources import Sources
from .spectrum.angles import AngleGrid, smoothed_basis, subarray_for, uniform_for
from .spectrum.decoupled import distance_shares
from .spectrum.direct import Projector
from .spectrum.fill import to_spectrum
from .spectrum.ridges import maxima_of
from .spectrum.slabs import highest_maxima
from .spectrum.validation import is_direct
from .spectrum.volume import Volume
from .subspace.observation import Data, Observation, observe, row_energies
from .subspace.order import decompose
from .subspace.signal import count_for, leading_modes
from .threads import quiet_blas

__all__ = ["music_3d", "music_decoupled", "spectrum_1d", "spectrum_2d"]


class _Incident:
    """The least-squares estimate of the wave on the surface, and its signal subspace."""

    def __init__(
        self,
        data: Data,
        array: Array,
        num_sources: int | None,
        link: RisLink | None,
        model: str,
        noise: ArrayLike | Covariance | None,
    ) -> None:
        wavefront_of(model)
        seen = observe(data, array, link, noise)
        count = count_for(seen, array, num_sources)
        self.count = decompose(seen).rank if count is None else count
        factor = seen.factor if seen.whitener is None else seen.whitener.undo(seen.factor)
        if seen.link is not None:
            factor = seen.link._pseudo_inverse() @ factor
        energy, live = float(row_energies(factor).sum()), np.ones(len(factor), dtype=bool)
        self.seen: Observation = replace(
            seen, factor=factor, energy=energy, live=live, link=None, whitener=None, rounding=0.0
        )
        self.array, self.model = array, model
        self.basis, self.values = leading_modes(self.seen, self.count, 1e-3)
        self.projector = Projector(array, array.gains.copy(), self.basis, model)

    def angle_spectrum(self, grid: SphericalGrid, subarray: tuple[int, int] | None) -> Floats:
        array = uniform_for(self.array, subarray, self.count)
        size = subarray_for(array, subarray, self.count)
        basis: Complexes = smoothed_basis(array, self.seen.factor, size, self.count)
        return AngleGrid(array, grid.azimuth, grid.elevation).spectrum(basis)

    def sources(self, rays: Floats) -> Sources:
        return Sources(
            **describe_rays(self.seen, self.array, self.model, rays, self.basis, self.values)
        )


@quiet_blas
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
    incident = _Incident(data, array, num_sources, link, model, noise)
    volume = Volume.of(grid, array).once_round()
    peaks = highest_maxima(incident.projector, volume, incident.count, direct)
    return incident.sources(volume.rays_at(peaks.points))


@quiet_blas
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
    incident = _Incident(
        data, uniform_for(array, subarray, num_sources), num_sources, link, model, noise
    )
    volume = Volume.of(grid, array)
    directions = maxima_of(incident.angle_spectrum(grid, subarray), incident.count)
    distances = distance_shares(incident.projector, volume, directions).argmax(axis=1)
    return incident.sources(volume.rays_at(np.column_stack([directions, distances])))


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
    incident = _Incident(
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
    projector = _Incident(data, array, num_sources, link, model, None).projector
    return to_spectrum(distance_shares(projector, volume, np.zeros((1, 2), np.intp))[0])

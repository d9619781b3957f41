"""The two searches on a user's grid: all three axes at once, or direction and then distance."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Floats, Indices
from ..arrays import Array, PlanarArray
from ..data import Covariance, Subspace
from ..estimation.solve import solve
from ..estimation.stage import Stage
from ..grids import Grid, SphericalGrid
from ..link import RisLink
from ..model.geometry import wavefront_of
from ..model.region import Region
from ..sources import Sources, announce
from ..spectrum.angles import angles_on, doubled_spacing, smoothed_basis, subarray_for, uniform_for
from ..spectrum.direct import Projector
from ..spectrum.linked import is_short
from ..spectrum.pruning import highest_peaks
from ..spectrum.ridges import Peaks, maxima_of, one_per_ridge
from ..spectrum.validation import is_direct, projector_at_array, projector_for
from ..spectrum.volume import Volume
from ..subspace.observation import Data
from ..subspace.signal import observation_of, subspace_for
from ..threads import quiet_blas
from .unrefined import as_found

# The subspace's error, as a share of the noise in it, that a search will not notice.
_PRECISION = 1e-3


def _count_of(subspace: Subspace) -> int:
    return subspace.rank if subspace._num_sources is None else subspace._num_sources


def _finish(
    subspace: Subspace, array: Array, grid: Grid, model: str, rays: Floats, refine: bool
) -> Sources:
    seen, region = observation_of(subspace), Region.spanned(array, grid)
    if not refine:
        return announce(as_found(subspace, array, model, rays, region))
    stage = Stage.of(array, region, model)
    receiver = stage.receiver(seen.link, seen.whitener)
    return announce(solve(stage, receiver, seen, subspace._num_sources, rays))


@quiet_blas
def music_3d(
    data: Data,
    array: Array,
    grid: Grid,
    *,
    refine: bool = True,
    method: str = "auto",
    num_sources: int | None = None,
    link: RisLink | None = None,
    model: str = "exact",
    noise: ArrayLike | Covariance | None = None,
) -> Sources:
    """Search a whole 3D grid, without ever holding its spectrum.

    Parameters
    ----------
    data, array, num_sources, link, model, noise
        As for `locate`.
    grid : SphericalGrid or CartesianGrid
    refine : bool
        If false, the grid points at the K highest peaks, one for each ridge. If true, those
        refined off the grid and checked as `locate` does.
    method : {"auto", "direct"}
        "direct" forces the plain sum at every point. The peaks are the same.

    Examples
    --------
    >>> import fastmusic as fm
    >>> array = fm.PlanarArray(15, 15, wavelength=0.3)
    >>> snapshots = fm.simulate(array, [[4, 1, 0]], snr_db=10, num_snapshots=100, seed=0)
    >>> grid = fm.CartesianGrid(np.linspace(2, 6, 41), np.linspace(-2, 2, 41), [-0.1, 0, 0.1])
    >>> music_3d(snapshots, array, grid, refine=False).positions.round(3).tolist()
    [[4.0, 1.0, 0.0]]
    """
    direct = is_direct(array, grid, model, method)
    subspace = subspace_for(data, array, num_sources, link, noise, _PRECISION if refine else 0.0)
    volume = Volume.of(grid, array).once_round()
    peaks = highest_peaks(
        projector_for(subspace, array, model), volume, _count_of(subspace), direct
    )
    return _finish(subspace, array, grid, model, volume.rays_at(peaks.points), refine)


def _unfolded(array: PlanarArray, volume: Volume, peaks: Indices) -> Indices:
    """Each (azimuth, elevation) index, and those of all its ghosts that the grid reaches."""
    azimuth, elevation = volume.axes[0][peaks[:, 0]], volume.axes[1][peaks[:, 1]]
    across, up = np.sin(azimuth) * np.cos(elevation), np.sin(elevation)
    periods = 1 / doubled_spacing(array)
    reaches = [
        int(2 / p) * (side > 1)
        for p, side in zip(periods, (array.columns, array.rows), strict=True)
    ]
    shifts = np.array(list(itertools.product(*(range(-r, r + 1) for r in reaches)))) * periods
    plane = (np.column_stack([across, up])[:, None] + shifts).reshape(-1, 2)
    side = np.repeat(np.sign(np.cos(azimuth)), len(shifts))
    depth = 1 - (plane**2).sum(axis=1)
    directions = np.column_stack([side * np.sqrt(np.maximum(depth, 0)), plane])[depth > -0.05]
    return np.unique(np.vstack([peaks, volume.nearest_points(directions)[:, :2]]), axis=0)


def distance_shares(projector: Projector, volume: Volume, directions: Indices) -> Floats:
    """‖Uᴴa‖² / ‖a‖² along the distance axis, for each (azimuth, elevation) index."""
    azimuth, elevation, nearness = volume.axes
    rays = volume.rays(azimuth[directions[:, :1]], elevation[directions[:, 1:]], nearness)
    return projector.shares_at(rays)


def decoupled_peaks(
    projector: Projector, array: PlanarArray, volume: Volume, count: int, subarray: tuple[int, int]
) -> Peaks:
    """The `count` best of the distance peaks along every direction that the angle peaks allow."""
    if count == 0 or projector.rank == 0:
        return Peaks.none()
    basis = smoothed_basis(array, projector.basis, subarray, projector.rank)
    spectrum = angles_on(array, basis, *volume.axes[:2]).T
    # Each source has up to four peaks; their ghosts restore any that do not make the list.
    directions = _unfolded(array, volume, maxima_of(spectrum, 4 * count, volume.closed))
    shares = distance_shares(projector, volume, directions)
    # Lines are kept apart by a row of −1, so that one pass finds the maxima of each.
    apart = np.full((2 * len(directions), volume.shape[2]), -1.0)
    apart[::2] = shares
    maxima = maxima_of(apart, 8 * count, floor=0.0)
    found = Peaks(
        np.column_stack([directions[maxima[:, 0] // 2], maxima[:, 1]]), apart[tuple(maxima.T)]
    )
    return one_per_ridge(projector, volume, found, count)


@quiet_blas
def music_decoupled(
    data: Data,
    array: Array,
    grid: SphericalGrid,
    *,
    subarray: tuple[int, int] | None = None,
    refine: bool = True,
    num_sources: int | None = None,
    link: RisLink | None = None,
    model: str = "exact",
    noise: ArrayLike | Covariance | None = None,
) -> Sources:
    """Search for directions in 2D, then for the distance along each of them and of their ghosts.

    Parameters
    ----------
    data, num_sources, link, model, noise
        As for `locate`.
    array : PlanarArray
    grid : SphericalGrid
    subarray : (columns, rows), optional
        The size that the anti-diagonal is smoothed to.
    refine : bool
        If false, grid points, with the bias in angle that the anti-diagonal has near the array.
        If true, those refined off the grid and checked as `locate` does.

    Examples
    --------
    >>> import fastmusic as fm
    >>> array = fm.PlanarArray(15, 15, wavelength=0.3)
    >>> snapshots = fm.simulate(array, [[4, 1, 2]], snr_db=10, num_snapshots=100, seed=0)
    >>> angles = np.linspace(-1.4, 1.4, 100)
    >>> grid = fm.SphericalGrid(angles, angles, np.linspace(2, 10, 50))
    >>> music_decoupled(snapshots, array, grid).positions.round(1).tolist()
    [[4.0, 1.0, 2.0]]
    """
    planar = uniform_for(array, subarray, num_sources)
    _checks.instance("grid", grid, SphericalGrid)
    wavefront_of(model)
    subspace = subspace_for(data, array, num_sources, link, noise, _PRECISION if refine else 0.0)
    count, volume = _count_of(subspace), Volume.of(grid, array).once_round()
    size = subarray_for(planar, subarray, count)
    peaks = decoupled_peaks(projector_at_array(subspace, array, model), planar, volume, count, size)
    rays = volume.rays_at(peaks.points)
    if not refine and is_short(observation_of(subspace), array):
        return announce(
            as_found(subspace, array, model, rays, Region.spanned(array, grid), "short_link")
        )
    return _finish(subspace, array, grid, model, rays, refine)

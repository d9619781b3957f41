"""The two searches on a user's grid: all three axes at once, or direction and then distance."""

from numpy.typing import ArrayLike

from .. import _checks
from .._types import Floats
from ..arrays import Array
from ..channel_response import ChannelResponse
from ..data import Covariance, Subspace
from ..estimation.estimate import estimate
from ..estimation.plan import Plan
from ..grids import Grid, SphericalGrid
from ..link import RisLink
from ..model.geometry import wavefront_of
from ..model.placement import from_broadside
from ..model.region import Region
from ..sources import Sources, announce
from ..spectrum.angles import smoothed_basis, subarray_for, uniform_for
from ..spectrum.decoupled import plan_for
from ..spectrum.linked import is_short
from ..spectrum.pruning import highest_peaks
from ..spectrum.validation import (
    eigenpairs_of,
    is_direct,
    projector_at_array,
    projector_for,
    subspace_to_search,
)
from ..spectrum.volume import Volume
from ..subspace.bins import observe_bins
from ..subspace.observation import Data
from ..subspace.signal import observation_of
from ..threads import quiet_blas
from ..wideband import Wideband
from .band_grids import music_over_band
from .path_grids import music_of_paths
from .unrefined import Unrefined

# The subspace's error, as a share of the noise in it, that a search will not notice.
_PRECISION = 1e-3


def _count_of(subspace: Subspace) -> int:
    return subspace.rank if subspace._num_sources is None else subspace._num_sources


def refined(subspace: Subspace, array: Array, grid: Grid, model: str, rays: Floats) -> Sources:
    """The estimate that starts from these rays, within the grid's limits."""
    seen, region = observation_of(subspace), Region.spanned(array, grid)
    return announce(estimate(Plan.of(array, region, model), seen, subspace._num_sources, rays)[0])


def _as_found(
    subspace: Subspace, array: Array, grid: Grid, model: str, rays: Floats, *doubts: str
) -> Sources:
    described = Unrefined(observation_of(subspace), array, model, *eigenpairs_of(subspace))
    return announce(described.sources(rays, grid, subspace._num_sources, doubts))


@quiet_blas
@from_broadside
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
    >>> import fastmusic as fm, numpy as np
    >>> array = fm.PlanarArray(15, 15, wavelength=0.3)
    >>> snapshots = fm.simulate(array, [[4, 1, 0]], snr_db=10, num_snapshots=100, seed=0)
    >>> grid = fm.CartesianGrid(np.linspace(2, 6, 41), np.linspace(-2, 2, 41), [-0.1, 0, 0.1])
    >>> music_3d(snapshots, array, grid, refine=False).positions.round(3).tolist()
    [[4.0, 1.0, 0.0]]
    """
    direct = is_direct(array, grid, model, method)
    if isinstance(data, ChannelResponse):
        return music_of_paths(data, array, grid, refine, num_sources, link, model, noise)
    if isinstance(data, Wideband):
        bins = observe_bins(data, array, link, noise)
        return music_over_band(bins, grid, num_sources, model, refine, direct)
    subspace = subspace_to_search(
        data, array, num_sources, link, noise, _PRECISION if refine else 0.0
    )
    volume = Volume.of(grid, array).once_round()
    peaks = highest_peaks(
        projector_for(subspace, array, model), volume, _count_of(subspace), direct
    )
    finish = refined if refine else _as_found
    return finish(subspace, array, grid, model, volume.rays_at(peaks.points))


@quiet_blas
@from_broadside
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
    >>> import fastmusic as fm, numpy as np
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
    subspace = subspace_to_search(
        data, array, num_sources, link, noise, _PRECISION if refine else 0.0
    )
    count, plan = _count_of(subspace), plan_for(planar, grid)
    size = subarray_for(planar, subarray, count)
    projector = projector_at_array(subspace, array, model)
    peaks = plan.peaks(
        projector, smoothed_basis(planar, projector.basis, size, projector.rank), count
    )
    rays = plan.volume.rays_at(peaks.points)
    if refine:
        return refined(subspace, array, grid, model, rays)
    doubts = ["short_link"] if is_short(observation_of(subspace), array) else []
    return _as_found(subspace, array, grid, model, rays, *doubts)

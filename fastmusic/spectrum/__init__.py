"""The pseudospectra: P = ‖a‖² / ‖Uₙᴴa‖², between 1 and 1e15."""

import math

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import _checks
from .._types import Floats
from ..arrays import Array
from ..channel_response import ChannelResponse
from ..data import Covariance
from ..grids import Grid, SphericalGrid
from ..link import RisLink
from ..model.geometry import wavefront_of
from ..model.placement import from_broadside
from ..sources import DOUBTS, warn_of
from ..subspace.bins import observe_bins
from ..subspace.observation import Data
from ..subspace.signal import observation_of, warn_about_data
from ..threads import quiet_blas
from ..wideband import Wideband
from .angles import AngleGrid, smoothed_basis, subarray_for, uniform_for
from .linked import AnyProjector, is_short, spectrum_of
from .paths import PathProjector
from .validation import is_direct, projector_for, subspace_to_search
from .volume import Volume
from .wideband import BandProjector, modes_of

__all__ = ["spectrum_1d", "spectrum_2d", "spectrum_3d"]


def _checked_out(out: Floats, grid: Grid, dtype: DTypeLike) -> Floats | None:
    """`out` as the kernels can write to it, or `None` if its memory is in another order."""
    _checks.instance("out", out, np.ndarray)
    if out.shape != grid.shape:
        raise ValueError(f"out has shape {out.shape}; expected the grid's, {grid.shape}")
    allowed = ["float32", "float64"][np.dtype(dtype) == np.float64 :]
    if out.dtype not in allowed:
        raise ValueError(f"out holds {out.dtype}; expected {' or '.join(allowed)}")
    if not out.flags.writeable:
        raise ValueError("out is read-only; expected an array that can be written to")
    return np.asarray(out) if out.flags.c_contiguous and out.flags.aligned else None


@quiet_blas
@from_broadside
def spectrum_3d(
    data: Data,
    array: Array,
    grid: Grid,
    *,
    dtype: DTypeLike = np.float32,
    method: str = "auto",
    num_sources: int | None = None,
    link: RisLink | None = None,
    model: str = "exact",
    noise: ArrayLike | Covariance | None = None,
    out: Floats | None = None,
) -> Floats:
    """The pseudospectrum at every point of a grid.

    Parameters
    ----------
    data, array, num_sources, link, model, noise
        As for `locate`.
    grid : SphericalGrid or CartesianGrid
    dtype : float32 or float64
        1/P is within 2e-5 or 1e-10, and within 1% from 1e-3 down to 1e-9.
    method : {"auto", "direct"}
        "direct" forces the plain sum at every point, where "auto" may interpolate.
    out : float32 or float64 array of `grid.shape`, optional
        Is filled and returned, and sets the dtype. A `np.memmap` may be larger than memory.

    Returns
    -------
    array of `grid.shape`

    Examples
    --------
    >>> import fastmusic as fm
    >>> array = fm.PlanarArray(9, 9, wavelength=0.3)
    >>> snapshots = fm.simulate(array, [3, 0, 0], snr_db=20, num_snapshots=50, seed=0)
    >>> grid = fm.SphericalGrid([-0.1, 0, 0.1], 0, [2, 3, 4])
    >>> int(spectrum_3d(snapshots, array, grid).argmax())
    4
    """
    direct = is_direct(array, grid, model, method)
    if np.dtype(dtype) not in (np.float32, np.float64):
        raise ValueError(f"dtype is {np.dtype(dtype)}; expected float32 or float64")
    target = None
    if out is not None:
        target, dtype = _checked_out(out, grid, dtype), out.dtype
    if target is None:
        _checks.require_memory(
            f"a spectrum of shape {grid.shape}",
            float(math.prod(grid.shape)) * np.dtype(dtype).itemsize,
            "music_3d finds its peaks without holding it, and out= takes a np.memmap in C order",
        )
    projector: AnyProjector
    if isinstance(data, ChannelResponse):
        projector = PathProjector.of(data, array, link, model, noise)
        array = projector.numerator.array
    elif isinstance(data, Wideband):
        bins = observe_bins(data, array, link, noise)
        array, projector = bins.array, BandProjector(modes_of(bins, num_sources), model)
    else:
        subspace = subspace_to_search(data, array, num_sources, link, noise)
        warn_about_data(subspace)
        projector = projector_for(subspace, array, model)
    spectrum = spectrum_of(projector, Volume.of(grid, array), dtype, direct, out=target)
    if out is not None and target is None:
        out[...] = spectrum
    return spectrum if out is None else out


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
    model: str = "exact",
    noise: ArrayLike | Covariance | None = None,
) -> Floats:
    """The decoupled search's spectrum of direction, ghost directions included.

    Parameters
    ----------
    data, num_sources, link, noise
        As for `locate`.
    array : PlanarArray
    azimuth, elevation : 1-D arrays
        In radians.
    subarray : (columns, rows), optional
        The size that the anti-diagonal is smoothed to.
    model : str
        Has no effect, since the anti-diagonal leaves no curvature to model.

    Returns
    -------
    (azimuths, elevations) float64 array

    Examples
    --------
    >>> import fastmusic as fm
    >>> array = fm.PlanarArray(9, 9, wavelength=0.3)
    >>> snapshots = fm.simulate(array, [3, 0, 0], snr_db=20, num_snapshots=50, seed=0)
    >>> int(spectrum_2d(snapshots, array, [-0.1, 0, 0.1], 0).argmax())
    1
    """
    planar, grid = uniform_for(array, subarray, num_sources), SphericalGrid(azimuth, elevation, 1.0)
    wavefront_of(model)
    subspace = subspace_to_search(data, array, num_sources, link, noise)
    warn_about_data(subspace)
    if is_short(observation_of(subspace), array):
        warn_of("short_link", DOUBTS["short_link"])
    size = subarray_for(planar, subarray, subspace.rank)
    basis = smoothed_basis(planar, subspace.basis.copy(), size, subspace.rank)
    return AngleGrid(planar, grid.azimuth, grid.elevation).spectrum(basis)


def spectrum_1d(
    data: Data,
    array: Array,
    azimuth: float,
    elevation: float,
    distance: ArrayLike,
    *,
    num_sources: int | None = None,
    link: RisLink | None = None,
    model: str = "exact",
    noise: ArrayLike | Covariance | None = None,
) -> Floats:
    """The pseudospectrum along one direction, in float64, at each of the distances.

    The other arguments are as for `locate`.

    Examples
    --------
    >>> import fastmusic as fm
    >>> array = fm.PlanarArray(9, 9, wavelength=0.3)
    >>> snapshots = fm.simulate(array, [3, 0, 0], snr_db=20, num_snapshots=50, seed=0)
    >>> int(spectrum_1d(snapshots, array, 0, 0, [2, 3, 4]).argmax())
    1
    """
    grid = SphericalGrid(azimuth, elevation, distance)
    if grid.shape[:2] != (1, 1):
        raise ValueError(
            f"azimuth and elevation hold {grid.shape[:2]} values; expected one direction"
        )
    return spectrum_3d(
        data,
        array,
        grid,
        dtype=np.float64,
        num_sources=num_sources,
        link=link,
        model=model,
        noise=noise,
    )[0, 0]

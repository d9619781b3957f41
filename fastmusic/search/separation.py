"""The signals of sources whose places are known."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Complexes, Floats
from ..arrays import Array, at_wavelength, require_wavelength
from ..channel_response import ChannelResponse
from ..data import Covariance, Subspace
from ..link import RisLink, links_by_frequency
from ..model.direct_path import without_direct_path
from ..model.geometry import rays_to
from ..model.manifold import ArrayManifold
from ..sources import Sources
from ..subspace.observation import as_factor, checked_samples, rows_of
from ..subspace.stft import snapshots_of, window_for
from ..threads import quiet_blas
from ..wideband import Wideband, bins_in_band


@quiet_blas
def separate(
    data: ArrayLike | Wideband,
    array: Array,
    sources: Sources | ArrayLike,
    *,
    link: RisLink | None = None,
    model: str = "exact",
) -> Complexes:
    """Each source's signal, by least squares: (G·A)⁺·Y, with A from `steering`.

    Parameters
    ----------
    data : (rows, T) complex array or Wideband
    array : Array
    sources : Sources or (K, 3) positions
        A user who was not found gets NaN.
    link : RisLink, optional
    model : {"exact", "fresnel", "paraxial", "free_space"}

    Returns
    -------
    (K, T) complex array, or (F, K, T) for a Wideband

    Examples
    --------
    >>> import fastmusic as fm
    >>> array, places = fm.PlanarArray(9, 9, wavelength=0.3), [[3, 1, 0], [3, -1, 0]]
    >>> data = fm.steering(array, places) @ [[1, 2, 3], [4, 5, 6]]
    >>> separate(data, array, places).real.round(6).tolist()
    [[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]
    """
    _checks.instance("array", array, Array)
    if isinstance(data, Covariance | Subspace):
        raise TypeError(f"data is a {type(data).__name__}, which holds no signal; expected samples")
    if isinstance(data, ChannelResponse):
        raise TypeError("data is a ChannelResponse, which holds no signal; its paths have gains")
    if not isinstance(data, Wideband):
        return _at_one_frequency(data, array, sources, link, model)
    snapshots, frequencies = _bins(data, array)
    links, wavelengths = links_by_frequency(link, len(snapshots)), data.wave_speed / frequencies
    return np.array(
        [
            _at_one_frequency(part, at_wavelength(array, float(wavelength)), sources, own, model)
            for part, wavelength, own in zip(snapshots, wavelengths, links, strict=True)
        ]
    )


def _bins(data: Wideband, array: Array) -> tuple[Complexes, Floats]:
    """(F, rows, T), and the frequencies."""
    if data.samples is not None:
        window = window_for(data, array)
        return snapshots_of(data, window), bins_in_band(data, window)[1]
    if data.snapshots is None or data.frequencies is None:
        raise TypeError("data was made from covariances, which hold no signal; expected samples")
    return data.snapshots, data.frequencies


def _rays(array: Array, sources: Any) -> Floats:
    """A source in the far field has only its direction, and a missing user not even that."""
    if not isinstance(sources, Sources):
        return rays_to(array, sources)
    rays = np.column_stack([sources.directions, np.zeros(len(sources))])
    is_near = np.isfinite(sources.distance)
    rays[is_near] = rays_to(array, sources.positions[is_near])
    return rays


def _at_one_frequency(
    data: Any, array: Array, sources: Any, link: RisLink | None, model: str
) -> Complexes:
    require_wavelength(array)
    samples, (rows, reason) = checked_samples("data", data), rows_of(array, link)
    if samples.ndim not in (1, 2) or len(samples) != rows or samples.size == 0:
        raise ValueError(f"data has shape {samples.shape}; expected {rows} rows, {reason}")
    _checks.require_finite("data", samples)
    columns, rays = as_factor(samples.reshape(len(samples), -1)), _rays(array, sources)
    is_placed = np.isfinite(rays).all(axis=1)
    signals = np.full((len(rays), columns.shape[1]), complex(np.nan, np.nan))
    if not (columns.any() and is_placed.any()):
        signals[is_placed] = 0
        return signals
    if link is not None and link.direct_path:
        columns, link, _ = without_direct_path(columns, link, None)
    # A row of zeros is a dead channel, as in every search.
    live = columns.any(axis=1)
    responses = ArrayManifold.of(array, model, link).responses(rays[is_placed])[live]
    if (rank := np.linalg.matrix_rank(responses)) < responses.shape[1]:
        raise ValueError(
            f"the {responses.shape[1]} sources have only {rank} independent responses, so their "
            "signals cannot be separated; expected sources that the array tells apart"
        )
    signals[is_placed] = np.linalg.pinv(responses) @ (columns if live.all() else columns[live])
    return signals

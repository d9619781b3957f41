"""The best accuracy that any unbiased estimator can have."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Complexes, Floats
from ..arrays import Array
from ..data import square_root
from ..link import RisLink, require_link_for
from ..threads import quiet_blas
from ..wideband import SPEED_OF_LIGHT
from .band import bins_of
from .coordinates import position_slopes
from .geometry import rays_to
from .measurement import Measurement, ray_slopes
from .path_scene import PathScene, refuse_for_paths
from .pilots import checked_pilots, pilot_amplitudes


def source_covariance(powers: ArrayLike | None, count: int) -> Complexes:
    """(K, K), from K powers, one power for all, or the matrix itself."""
    given = _checks.numbers("powers", 1.0 if powers is None else powers)
    _checks.require_finite("powers", given)
    if given.shape in ((), (count,)):
        given = np.diag(np.broadcast_to(given, count))
    if given.shape != (count, count):
        raise ValueError(
            f"powers has shape {given.shape}; expected ({count},) or ({count}, {count})"
        )
    matrix = given.astype(np.complex128)
    if (matrix.diagonal().real <= 0).any():
        raise ValueError(f"powers holds {matrix.diagonal().real.min():g}; expected positive ones")
    if count and np.abs(matrix - matrix.conj().T).max() > 1e-6 * np.abs(matrix).max():
        raise ValueError("powers is not Hermitian; expected real powers or a source covariance")
    square_root(matrix, "powers")
    return matrix


def _inverse_with_infinities(information: Floats, size: int) -> Floats:
    """The inverse, infinite for every coordinate that can move without changing the data."""
    largest = information.diagonal().reshape(-1, size).max(axis=1).repeat(size)
    scale = np.sqrt(np.maximum(information.diagonal(), 1e-20 * largest + 1e-300))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    seen = values > 1e-12
    inverse = (vectors[:, seen] / values[seen]) @ vectors[:, seen].T / np.outer(scale, scale)
    lost = np.linalg.norm(vectors[:, ~seen], axis=1) > 1e-5
    inverse[np.outer(lost, lost)] = np.inf
    return inverse


@quiet_blas
def crb(
    array: Array,
    positions: ArrayLike,
    *,
    powers: ArrayLike,
    noise_power: float,
    num_snapshots: int | None = None,
    link: RisLink | None = None,
    model: str = "exact",
    pilots: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
    wave_speed: float = SPEED_OF_LIGHT,
    clock: str | None = None,
    excess_delays: ArrayLike | None = None,
    num_packets: int = 1,
) -> Floats:
    """The Cramér-Rao bound on each source's position.

    The sources are simultaneous, and each raises the others' bounds: for a lone source at many
    places, use `bound_map`. Without pilots it is the stochastic bound, with the source covariance
    and the noise power unknown. With them, each user's complex gain is unknown.

    Parameters
    ----------
    array : Array
    positions : (K, 3) array
    powers : (K,) or (K, K) array
        The sources' powers at the array, per element, or their covariance.
    noise_power : float
        Per row of the data.
    num_snapshots : int
        It may be left out with `pilots`.
    link : RisLink, optional
        With a direct path, only what differs between the configurations counts.
    model : {"exact", "fresnel", "paraxial", "free_space"}
    pilots : (K, T) or (K, L, T) array, optional
        The users' known symbols, which they send with the gains √powers, as in `simulate`.
    frequencies, wave_speed : optional
        For a `Wideband`, as in `simulate`. Each bin's powers count as unknown.
    clock, excess_delays, num_packets : optional
        As for `simulate`. With a `clock`, the bound is that of a channel response's paths.

    Returns
    -------
    (K, 3, 3) array
        Covariances in square metres; `inf` for a coordinate that the data does not fix.

    Examples
    --------
    >>> from fastmusic import PlanarArray
    >>> array = PlanarArray(25, 25, wavelength=0.3)
    >>> bound = crb(array, [[8, 0, 0]], powers=[1], noise_power=1, num_snapshots=300)
    >>> f"{np.sqrt(np.trace(bound[0])) * 1000:.0f} mm"
    '7 mm'
    """
    if clock is not None or excess_delays is not None or num_packets != 1:
        refuse_for_paths(num_snapshots=num_snapshots, pilots=pilots)
        timing = frequencies, wave_speed, clock, excess_delays, num_packets
        paths = PathScene.of(array, positions, powers, link, model, *timing)
        return covariances_from(paths.information(noise_power))
    information = position_information(
        array,
        positions,
        powers,
        noise_power,
        num_snapshots,
        link,
        model,
        pilots,
        frequencies,
        wave_speed,
    )
    return covariances_from(information)


def covariances_from(information: Floats, size: int = 3) -> Floats:
    """The diagonal blocks of the inverse, (K, size, size)."""
    count = len(information) // size
    if count == 0:
        return np.zeros((0, size, size))
    blocks = _inverse_with_infinities(information, size).reshape(count, size, count, size)
    return blocks[np.arange(count), :, np.arange(count)]


def snapshots_for(num_snapshots: int | None, symbols: Complexes | None) -> int:
    if num_snapshots is None and symbols is None:
        raise TypeError("num_snapshots is missing; expected it, or pilots")
    return _checks.count("num_snapshots", num_snapshots) if symbols is None else symbols.shape[1]


def position_information(
    array: Array,
    positions: ArrayLike,
    powers: ArrayLike | None,
    noise_power: float,
    num_snapshots: int | None,
    link: RisLink | None,
    model: str,
    pilots: ArrayLike | None,
    frequencies: ArrayLike | None = None,
    wave_speed: float = SPEED_OF_LIGHT,
) -> Floats:
    """Fisher's information on all x, y and z, (3K, 3K), with all else unknown."""
    if frequencies is not None:
        bins = bins_of(array, positions, powers, link, frequencies, wave_speed, pilots)
        parts = [
            position_information(own, positions, each, noise_power, num_snapshots, via, model, None)
            for own, each, via in bins
        ]
        return np.sum(parts, axis=0)
    rays, link = rays_to(array, positions), require_link_for(array, link)
    count = len(rays)
    sources = source_covariance(powers, count) / _checks.positive("noise_power", noise_power)
    symbols = None if pilots is None else checked_pilots(pilots, link, count, num_snapshots)
    length = snapshots_for(num_snapshots, symbols)
    measurement = Measurement.of(
        array, model, link, None if symbols is None else np.linalg.qr(symbols)[1]
    )
    if count == 0:
        return np.zeros((0, 0))
    columns = measurement.columns(rays)
    responses, slopes = columns[:, :count], columns[:, count:]
    # From (turn, turn, κ) to x, y and z.
    to_position = array.wavelength * position_slopes(rays) @ ray_slopes(rays)
    slopes = np.einsum("nkp,kpx->nkx", slopes.reshape(-1, count, 3), np.linalg.inv(to_position))
    slopes = slopes.reshape(-1, 3 * count)
    outside = slopes - responses @ np.linalg.lstsq(responses, slopes, rcond=1e-12)[0]
    outside *= np.linalg.norm(outside, axis=0) > 1e-10 * np.linalg.norm(slopes, axis=0)
    if symbols is None:
        # S·BᴴR⁻¹B·S, with R⁻¹ pushed through so that nothing larger than K × K is inverted.
        gram = responses.conj().T @ responses
        weight = length * sources @ np.linalg.solve(np.eye(count) + gram @ sources, gram @ sources)
    else:
        weight = np.outer(pilot_amplitudes(sources), pilot_amplitudes(sources))
    return 2 * (outside.conj().T @ outside * np.kron(weight.T, np.ones((3, 3)))).real

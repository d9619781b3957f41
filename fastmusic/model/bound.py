"""The best accuracy that any unbiased estimator can have."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Complexes, Floats
from ..arrays import Array
from ..data import square_root
from ..kernels.manifold import tangents_of
from ..link import RisLink
from ..threads import quiet_blas
from .coordinates import position_slopes
from .geometry import rays_to
from .manifold import ArrayManifold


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


def _inverse_with_infinities(information: Floats) -> Floats:
    """The inverse, infinite for every coordinate that can move without changing the data."""
    largest = information.diagonal().reshape(-1, 3).max(axis=1).repeat(3)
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
    num_snapshots: int,
    link: RisLink | None = None,
    model: str = "exact",
) -> Floats:
    """The stochastic Cramér-Rao bound on each source's position.

    The source covariance and the noise power count as unknown.

    Parameters
    ----------
    array : Array
    positions : (K, 3) array
    powers : (K,) or (K, K) array
        The sources' powers at the array, per element, or their covariance.
    noise_power : float
        Per row of the data.
    num_snapshots : int
    link : RisLink, optional
    model : {"exact", "fresnel", "paraxial", "free_space"}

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
    rays, manifold = rays_to(array, positions), ArrayManifold.of(array, model, link)
    count = len(rays)
    sources = source_covariance(powers, count) / _checks.positive("noise_power", noise_power)
    length = _checks.count("num_snapshots", num_snapshots)
    if count == 0:
        return np.zeros((0, 3, 3))
    tangents = tangents_of(rays, 3)
    columns = manifold.responses(rays, with_jacobian=True)
    responses, slopes = columns[:, :count], columns[:, count:]
    # From (turn, turn, κ) to x, y and z.
    to_ray = np.zeros((count, 4, 3))
    to_ray[:, :3, :2], to_ray[:, 3, 2] = tangents.transpose(0, 2, 1), 1
    to_position = array.wavelength * position_slopes(rays) @ to_ray
    slopes = np.einsum("nkp,kpx->nkx", slopes.reshape(-1, count, 3), np.linalg.inv(to_position))
    slopes = slopes.reshape(-1, 3 * count)
    outside = slopes - responses @ np.linalg.lstsq(responses, slopes, rcond=1e-12)[0]
    outside *= np.linalg.norm(outside, axis=0) > 1e-10 * np.linalg.norm(slopes, axis=0)
    # S·BᴴR⁻¹B·S, with R⁻¹ pushed through so that nothing larger than K × K is inverted.
    gram = responses.conj().T @ responses
    weight = sources @ np.linalg.solve(np.eye(count) + gram @ sources, gram @ sources)
    information = (
        2 * length * (outside.conj().T @ outside * np.kron(weight.T, np.ones((3, 3)))).real
    )
    blocks = _inverse_with_infinities(information).reshape(count, 3, count, 3)
    return blocks[np.arange(count), :, np.arange(count)]

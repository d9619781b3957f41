"""The kernels promised to users' own compiled code. All are serial, so safe inside `prange`.

Arrays are C-contiguous, float64 or complex128. `offsets` is (N, 3), the elements' positions less
the array's centre; places are measured from that centre, in metres. Waves are spherical.
"""

from typing import Any

import numpy as np

from .algebra import orthonormal, scaled
from .compile import helper, serial
from .interpolate import LEAST_NULL
from .manifold import Manifold, no_mixing
from .peaks import highest_marked, mark_maxima
from .refine import no_prior, refine
from .simd import padded
from .spectrum import Layout, project_span, weigh
from .subspace import leading
from .wavefront import Wavefront, steer

_mark_maxima = mark_maxima.serial


@helper
def _manifold(offsets: Any, wavelength: float) -> Manifold:
    if offsets.shape[1] != 3 or not wavelength > 0:
        raise ValueError("expected offsets of shape (N, 3) and a positive wavelength")
    elements, gains = np.zeros((3, padded(len(offsets)))), np.zeros(len(offsets), np.complex128)
    for n in range(len(offsets)):
        gains[n] = 1
        for axis in range(3):
            elements[axis, n] = offsets[n, axis] / wavelength
    return Manifold(elements, gains, no_mixing(), Wavefront(True, 0.0, False), 3, 1.0)


@helper
def _rays(places: Any, wavelength: float) -> Any:
    if places.shape[1] != 3:
        raise ValueError("expected places of shape (count, 3)")
    rays = np.zeros((len(places), 4))
    for k in range(len(places)):
        distance = np.sqrt(places[k, 0] ** 2 + places[k, 1] ** 2 + places[k, 2] ** 2)
        if not 0 < distance < np.inf:
            raise ValueError("expected finite places, away from the array's centre")
        rays[k, 3] = wavelength / distance
        for axis in range(3):
            rays[k, axis] = places[k, axis] / distance
    return rays


@helper
def _checked_basis(basis: Any, size: int) -> Any:
    if len(basis) != size or basis.shape[1] == 0:
        raise ValueError("expected a basis with columns, and with a row for each element")
    return orthonormal(basis, basis.shape[1])


@serial
def steering_vectors(offsets: Any, wavelength: float, places: Any) -> Any:
    """(N, K) steering vectors for (K, 3) `places`."""
    manifold = _manifold(offsets, wavelength)
    rays = _rays(places, wavelength)
    return steer(manifold.elements, manifold.gains, manifold.wavefront, rays, np.zeros((0, 2, 3)))


@serial
def signal_basis(snapshots: Any, rank: int) -> Any:
    """The `rank` leading left singular vectors of (N, T) `snapshots`."""
    if not 0 < rank <= min(snapshots.shape[0] - 1, snapshots.shape[1]):
        raise ValueError("expected a rank of 1 or more, below N and at most T")
    basis, _, converged = leading(snapshots, rank, 1e-4, 500, 0.0)
    if not converged:
        raise ValueError("the snapshots have no subspace of this rank; expected a gap after it")
    return basis


@serial
def spectrum_at(offsets: Any, wavelength: float, basis: Any, places: Any) -> Any:
    """The pseudospectrum of an (N, K) `basis` at (P, 3) `places`."""
    manifold, size = _manifold(offsets, wavelength), len(offsets)
    layout = Layout(np.zeros((size, 4)), np.zeros(size, np.intp), np.zeros(size), 1)
    for n in range(size):
        layout.rows[n], layout.shares[n] = n, 1
        for axis in range(3):
            layout.elements[n, axis] = manifold.elements[axis, n]
            layout.elements[n, 3] += manifold.elements[axis, n] ** 2
    rays, across = _rays(places, wavelength), np.zeros((4, padded(len(places))))
    for point in range(len(places)):
        for axis in range(4):
            across[axis, point] = rays[point, axis]
    shares, out = np.zeros((1, 1, across.shape[1])), np.zeros(len(places))
    weights = weigh(layout, manifold.gains, _checked_basis(basis, size))
    project_span(layout, weights, manifold.wavefront, across, 0, across.shape[1], shares)
    for point in range(len(places)):
        out[point] = 1 / max(1 - shares[0, 0, point], LEAST_NULL)
    return out


@serial
def highest_peaks(values: Any, count: int) -> Any:
    """Flat indices of at most `count` local maxima of 3-D `values`, highest first."""
    if count < 0:
        raise ValueError("expected a count of 0 or more")
    closed = np.bool_(False)
    return highest_marked(values, _mark_maxima(values, closed, -np.inf), closed, count)


@serial
def refine_places(offsets: Any, wavelength: float, basis: Any, places: Any) -> Any:
    """(K, 3) `places`, each within half a beamwidth of a source, fitted together to `basis`.

    A source that comes out in the far field, or that started on top of another, is NaN.
    """
    manifold, target = _manifold(offsets, wavelength), _checked_basis(basis, len(offsets))
    # Scaled so that the tolerance lies far below the noise of any data.
    targets = [scaled(target, np.zeros(target.shape[1]) + 1e4)]
    fit = refine([manifold], targets, no_prior(), _rays(places, wavelength), 50, 1e-3)
    out = np.zeros((len(places), 3))
    for k in range(len(places)):
        sound = fit.rays[k, 3] > 0 and fit.cost < np.inf
        for axis in range(3):
            out[k, axis] = fit.rays[k, axis] * wavelength / fit.rays[k, 3] if sound else np.nan
    return out

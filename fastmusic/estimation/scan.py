"""Scans of the lattice: maps of beam power, and their peaks."""

from typing import Any

import numpy as np

from .._types import Complexes, Floats
from ..kernels.algebra import columns_of, cross, energy, first_columns, side_by_side, span_of, times
from ..kernels.compile import compiled_as, helper
from ..kernels.lattice import add_ratios, gather_core, power_of, strongest
from ..kernels.manifold import Manifold, adjoint_matrix, at_elements, carried_back, no_mixing
from ..kernels.records import by_reference
from ..kernels.refine import no_prior, refine
from ..kernels.simd import padded
from ..kernels.spectrum import Layout, project_span, weigh
from ..thresholds import RIVAL
from .thin_arrays import is_nearly_straight
from .views import Search, Sensor, View

_COLUMNS_AT_ONCE = 160
# So few cost less to write out one by one than the lattice's responses cost to make twice.
_COLUMNS_APART = 16
# With so many elements for each peak, a thinned array's side lobes seldom rival the peaks.
_ELEMENTS_A_PEAK = 32
# A point inside a fitted source's beam keeps at least this share of its norm.
_LEAST_NORM = 0.02
# In κ, as peaks are sharpened. No source is nearer than a fifth of a wavelength.
_LONGEST_STEP = 5.0


def _project_serially(layout: Any, weights: Any, wavefront: Any, rays: Any, parts: Any) -> Any:
    out = np.empty((layout.images, parts, rays.shape[1]), np.float32)
    project_span(layout, weights, wavefront, rays, 0, rays.shape[1], out)
    return out


@compiled_as(_project_serially)
def _project(layout: Any, weights: Any, wavefront: Any, rays: Any, parts: Any) -> Any:
    # Imported here, so that what only Python runs is no part of the compiled batch's cache key.
    from ..spectrum.direct import project_rays

    return project_rays(layout, weights, wavefront, rays, parts)


@helper
def beams(sensor: Sensor, columns: Complexes, parts: int) -> Floats:
    """columnsᴴ·a / ‖a‖ on the lattice: its real and imaginary `parts`, or in 1 their power."""
    lattice, manifold = sensor.lattice, sensor.manifold
    weights = weigh(lattice.layout, manifold.gains, columns)
    return _project(lattice.layout, weights, manifold.wavefront, lattice.rays, parts)


@helper
def blank_map(sensor: Sensor) -> Floats:
    return np.zeros((sensor.lattice.layout.images, 1, sensor.lattice.rays.shape[1]), np.float32)


@helper
def beam_powers(sensor: Sensor, columns: Complexes) -> Floats:
    """‖columnsᴴ·a‖² / ‖a‖² on the lattice, for columns at the elements."""
    total = blank_map(sensor)
    for start in range(0, columns.shape[1], _COLUMNS_AT_ONCE):
        total += beams(sensor, columns_of(columns, start, start + _COLUMNS_AT_ONCE), np.intp(1))
    return total


@helper
def _norms(sensor: Sensor) -> Floats:
    """‖G·a‖² / ‖a‖² on the lattice, or its mean where that is all that can be afforded."""
    mixing = sensor.manifold.mixing
    rows = len(mixing.weights)
    if sensor.norms.size == 0:
        return blank_map(sensor) + np.float32(rows / len(sensor.manifold.gains) if rows else 1)
    flat = sensor.norms.reshape(-1)
    if flat[-1] == 0:
        _publish(beam_powers(sensor, adjoint_matrix(mixing)).reshape(-1), flat)
    return sensor.norms


def _copy_in_order(source: Any, target: Any) -> None:
    for at in range(len(source)):
        target[at] = source[at] + 1e-20


@compiled_as(_copy_in_order)
def _publish(source: Floats, target: Floats) -> None:
    """The last entry is written last, since other threads read it as "ready"."""
    target[:-1] = source[:-1] + 1e-20
    target[-1] = source[-1] + 1e-20


@helper
def add_projection_map(total: Floats, sensor: Sensor, columns: Complexes, span: Complexes) -> None:
    """Add ‖columnsᴴ·b‖² / ‖(I − Q·Qᴴ)·b‖², the criterion of RAP-MUSIC, for Q = `span`."""
    # On the core of an array, what was projected out of the whole no longer is.
    split = span.shape[1] if len(sensor.lattice.apertures) == 1 else 0
    both = carried_back(sensor.manifold.mixing, side_by_side(first_columns(span, split), columns))
    width = both.shape[1]
    if split and width <= _COLUMNS_APART:
        parts = beams(sensor, both, 2 * width)
        taken, found = power_of(parts, np.intp(0), split), power_of(parts, split, width)
    else:
        taken = beam_powers(sensor, first_columns(both, split))
        found = beam_powers(sensor, columns_of(both, split, width))
    add_ratios(total, found, _norms(sensor), taken, _LEAST_NORM)


@helper
def peaks_of(sensor: Sensor, scores: Floats, count: int) -> tuple[Floats, Floats]:
    rays, heights = strongest(sensor.lattice, scores, count)
    while count and heights[count - 1] <= 0:
        count -= 1
    for k in range(count):
        rays[k, 3] *= sensor.manifold.scale
    return rays[:count], heights[:count]


@helper
def sharpened(sensor: Sensor, columns: Complexes, rays: Floats) -> Floats:
    """`rays` fitted to columns at the elements, on a larger aperture at each stage."""
    whole, prior, sharpness = sensor.manifold, no_prior(), sensor.lattice.sharpness
    # With no limits it pulls nowhere, and only shortens the steps in a κ that the array cannot see.
    prior.bounds[3, 0], prior.bounds[3, 1], prior.widths[3] = -np.inf, np.inf, _LONGEST_STEP
    if whole.dimensions == 3 and is_nearly_straight(sensor):
        # Nothing else would keep the rays from drifting round a nearly straight array.
        prior.bounds[2, 0], prior.bounds[2, 1] = rays[:, 2].min(), rays[:, 2].max()
        prior.widths[2] = 1 / sharpness[1]
    for size in sensor.lattice.apertures:
        elements, gains = np.zeros((3, padded(size))), np.zeros(size, np.complex128)
        unmixed = by_reference(no_mixing())
        core = by_reference(
            Manifold(elements, gains, unmixed, whole.wavefront, whole.dimensions, whole.scale)
        )
        part = gather_core(sensor.lattice, whole.elements, whole.gains, columns, elements, gains)
        if columns.shape[1] > len(rays):
            # Only the signals that the rays pick up matter.
            signals = span_of(cross(part, at_elements(core, rays, False)))
            columns, part = times(columns, signals), times(part, signals)
        tolerance = energy(part) / part.size
        rays = refine([core], [part], prior, rays, 6, tolerance).rays
    return rays


@helper
def _thinned_powers(sensor: Sensor, columns: Complexes, size: int) -> Floats:
    """`beam_powers` on `size` of the elements, taken from all over the array."""
    whole, manifold = sensor.lattice.layout, sensor.manifold
    layout = Layout(whole.elements[:size], whole.rows[:size], whole.shares[:size], whole.images)
    weights = weigh(layout, manifold.gains, columns)
    return _project(layout, weights, manifold.wavefront, sensor.lattice.rays, np.intp(1))


@helper
def signal_at_elements(view: View, count: int) -> Complexes:
    vectors = first_columns(view.eigen.vectors, min(count, max(view.eigen.rank, 1)))
    return span_of(carried_back(view.sensor.balanced, vectors))


@helper
def _highest(sensor: Sensor, scores: Floats, count: int) -> tuple[Floats, bool]:
    """`count` peaks, and whether the next one is too low to rival them."""
    rays, heights = peaks_of(sensor, scores, count + 1)
    return rays[:count], len(heights) > count and heights[count] < RIVAL * heights[count - 1]


@helper
def music_peaks(search: Search, count: int) -> tuple[Floats, bool]:
    """The peaks of MUSIC for `count` eigenvectors, sharpened, and whether they have no rival.

    A thinned array has the same beams, so it is tried first where its side lobes will be low.
    """
    first, size = search.views[0], _ELEMENTS_A_PEAK * (count + 2)
    sensor, is_single = first.sensor, len(search.views) == 1
    columns = signal_at_elements(first, count)
    if is_single and count <= first.eigen.firm and 2 * size <= len(sensor.lattice.layout.rows):
        rays, is_unrivalled = _highest(sensor, _thinned_powers(sensor, columns, size), count)
        if is_unrivalled:
            return sharpened(sensor, columns, rays), is_unrivalled
    total = blank_map(sensor)
    for view in search.views[:0:-1]:
        total += beam_powers(view.sensor, signal_at_elements(view, count))
    total += beam_powers(sensor, columns)
    rays, is_unrivalled = _highest(sensor, total, count)
    if is_single and len(rays):
        rays = sharpened(sensor, columns, rays)
    return rays, is_unrivalled

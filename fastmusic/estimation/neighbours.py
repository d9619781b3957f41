"""How near one source is to the others: in its response, and in its direction."""

import numpy as np

from .._types import Complexes, Floats
from ..kernels.algebra import columns_of, side_by_side, span_of
from ..kernels.compile import helper
from ..kernels.lattice import beams_apart
from ..kernels.manifold import at_elements, mixed, tapered
from ..kernels.refine import Fit
from ..thresholds import TWINS
from .fit import coherences, joined
from .views import Search, View


@helper
def coherences_with(fit: Fit, k: int) -> Floats:
    """Between source k's response and each other's."""
    total = np.zeros(len(fit.rays))
    for responses in fit.responses:
        total += coherences(columns_of(responses, k, k + 1), responses)[0] / len(fit.responses)
    total[k] = 0
    return total


@helper
def has_twins(responses: Complexes) -> bool:
    """Whether two responses differ by less than a real array's errors."""
    return (coherences(responses, responses) > TWINS).sum() > responses.shape[1]


@helper
def nearest_to(search: Search, ray: Floats, rays: Floats) -> tuple[int, float]:
    """The index of the nearest direction, and its distance in radians rms."""
    index, gap = 0, np.inf
    for other in range(len(rays)):
        apart = beams_apart(search.views[0].sensor.lattice.sharpness, ray, rays[other : other + 1])
        index, gap = (other, apart) if apart < gap else (index, gap)
    return index, gap


@helper
def least_gap(search: Search, rays: Floats) -> float:
    """Between any two directions, in radians rms; infinite for a single one."""
    sharpness, gap = search.views[0].sensor.lattice.sharpness, np.inf
    for k in range(1, len(rays)):
        gap = min(gap, beams_apart(sharpness, rays[k:], rays[:k]))
    return gap


@helper
def turn_between(view: View, ray: Floats, other: Floats) -> float:
    """The rms difference of phase between two waves, in radians. Close to a long array, it is less
    than their directions suggest."""
    # A turn of θ leaves the coherence exp(−θ²) only while it is small.
    step = 0.01
    steering = at_elements(view.sensor.manifold, joined(ray, ray + step * (other - ray)), False)
    return np.sqrt(abs(np.log(coherences(steering, steering)[0, 1]))) / step


@helper
def neighbourhood(view: View, ray: Floats, span: Complexes) -> Complexes:
    """An orthonormal basis of the beams around one ray, outside `span`."""
    manifold = view.sensor.manifold
    steering = at_elements(manifold, ray, False)
    tapers = tapered(manifold.elements, steering, ray, manifold.dimensions)
    # In one pass with `span`, so that a taper that adds nothing on a few rows comes out as zeros.
    both = span_of(side_by_side(span, mixed(manifold.mixing, tapers, True)))
    return columns_of(both, span.shape[1], both.shape[1])

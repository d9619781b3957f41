"""The direct sum over a band. A lead scales with frequency, so all bins share its square root."""

from typing import Any

import numpy as np
from numba import prange

from .compile import helper, inlined, kernel
from .simd import cos_sin, fill, item, lanes_of, load, scratch, store
from .wavefront import Wavefront, lead_of

# Vectors of points in one share of the parallel loop.
_CHUNK = 4


@inlined
def _add_product(total: Any, real: Any, imag: Any, weights: Any, at: int) -> Any:
    """The four real products of a complex one, kept apart so that none waits on another."""
    first, second = item(weights, at), item(weights, at + 1)
    return (
        total[0] + real * first,
        total[1] + imag * second,
        total[2] + real * second,
        total[3] + imag * first,
    )


@inlined
def _power(total: Any) -> Any:
    real, imag = total[0] - total[1], total[2] + total[3]
    return real * real + imag * imag


@helper
def _sum_span(
    elements: Any, weights: Any, scales: Any, wavefront: Wavefront, rays: Any, span: Any, out: Any
) -> None:
    size, lanes, stride = len(elements), lanes_of(rays), rays.shape[1]
    leads = scratch(size * lanes, elements)
    for start in range(span[0], span[1], lanes):
        x, y = load(rays, start), load(rays, stride + start)
        z, nearness = load(rays, 2 * stride + start), load(rays, 3 * stride + start)
        for n in range(size):
            at = 4 * n
            c = x * item(elements, at) + y * item(elements, at + 1) + z * item(elements, at + 2)
            store(leads, n * lanes, lead_of(wavefront, c, item(elements, at + 3), nearness)[0])
        power = zero = fill(x, 0.0)
        for pair in range(len(scales)):
            scale = item(scales, pair)
            a = b = (zero, zero, zero, zero)
            for n in range(size):
                real, imag = cos_sin(load(leads, n * lanes) * scale)
                at = 4 * (pair * size + n)
                a = _add_product(a, real, imag, weights, at)
                b = _add_product(b, real, imag, weights, at + 2)
            power += _power(a) + _power(b)
        store(out, start, power)


@kernel
def sum_over_band(
    elements: Any, weights: Any, scales: Any, wavefront: Wavefront, rays: Any, out: Any
) -> None:
    """Σ |wᵀa|² over columns w, for a wave that does not decay.

    `elements` is (N, 4) and `rays` (4, padded P), as for `project`. The columns come in pairs of
    one frequency: `weights` is (pairs, N, 4), their real and imaginary parts, and `scales` holds
    each pair's frequency over that of `elements`.
    """
    size, step = rays.shape[1], _CHUNK * lanes_of(rays)
    spherical, tilt, decays = wavefront
    for chunk in prange((size + step - 1) // step):
        begin = np.intp(chunk) * step
        span = begin, min(begin + step, size)
        _sum_span(elements, weights, scales, Wavefront(spherical, tilt, decays), rays, span, out)

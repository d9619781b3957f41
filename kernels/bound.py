"""The inner products of a steering vector and its derivatives, which are all that a bound needs."""

from typing import Any

from numba import prange

from .compile import kernel
from .simd import fill, lanes_of, load, total_of
from .wavefront import Wavefront, lead_of, log_derivatives


@kernel
def phase_moments(
    elements: Any, powers: Any, wavefront: Wavefront, rays: Any, tangents: Any, out: Any
) -> None:
    """Σₙ powersₙ·φᵢ·φⱼ into the upper triangle of `out`, (4, 4, P), but for its first entry.

    φ₀ is 1, and φ₁ to φ₃ are the slopes of element n's phase along a ray's two tangents and κ. No
    sine is needed, since the phase itself cancels. `elements` is (3, padded N), and `powers` is
    zero in its padding. The wave must not decay.
    """
    stride, lanes = elements.shape[1], lanes_of(elements)
    for p in prange(len(rays)):
        nearness = fill(elements, rays[p, 3])
        s01 = s02 = s03 = s11 = s12 = s13 = s22 = s23 = s33 = fill(elements, 0.0)
        for start in range(0, stride, lanes):
            x, y = load(elements, start), load(elements, stride + start)
            z, power = load(elements, 2 * stride + start), load(powers, start)
            rho2, c = x * x + y * y + z * z, rays[p, 0] * x + rays[p, 1] * y + rays[p, 2] * z
            lead, ratio = lead_of(wavefront, c, rho2, nearness)
            _, by_c, _, third = log_derivatives(wavefront, c, rho2, nearness, lead, ratio)
            first = by_c * (tangents[p, 0, 0] * x + tangents[p, 0, 1] * y + tangents[p, 0, 2] * z)
            second = by_c * (tangents[p, 1, 0] * x + tangents[p, 1, 1] * y + tangents[p, 1, 2] * z)
            one, two, three = power * first, power * second, power * third
            s01, s02, s03 = s01 + one, s02 + two, s03 + three
            s11, s12, s13 = s11 + one * first, s12 + one * second, s13 + one * third
            s22, s23, s33 = s22 + two * second, s23 + two * third, s33 + three * third
        out[0, 1, p], out[0, 2, p], out[0, 3, p] = total_of(s01), total_of(s02), total_of(s03)
        out[1, 1, p], out[1, 2, p], out[1, 3, p] = total_of(s11), total_of(s12), total_of(s13)
        out[2, 2, p], out[2, 3, p], out[3, 3, p] = total_of(s22), total_of(s23), total_of(s33)

"""The one home of the steering formula. Lengths are in wavelengths.

A place is a ray (d, κ): a unit vector from the centre, and 1 / distance. Element n stands at eₙ,
with c = d·eₙ and ρ² = eₙ·eₙ, and its response is aₙ = amplitude · exp(2πj · lead).
"""

from typing import Any, NamedTuple

import numpy as np

from .compile import inlined, serial
from .simd import at_least, cos_sin, fill, item, lanes_of, load, scratch, sqrt, store


class Wavefront(NamedTuple):
    """The lead is r − rₙ if `spherical`, else c − (ρ² − tilt·c²)·κ/2."""

    spherical: bool
    tilt: float
    # Whether the amplitude is r / rₙ.
    decays: bool


WAVEFRONTS = {
    "exact": Wavefront(True, 0.0, False),
    "fresnel": Wavefront(False, 1.0, False),
    "paraxial": Wavefront(False, 0.0, False),
    "free_space": Wavefront(True, 0.0, True),
}


@inlined
def lead_of(wavefront: Wavefront, c: Any, rho2: Any, nearness: Any) -> tuple[Any, Any]:
    """The lead r − rₙ, and the ratio rₙ / r."""
    if wavefront.spherical:
        # As (r² − rₙ²) / (r + rₙ), which does not cancel for a distant source.
        gap = c + c - nearness * rho2
        ratio = sqrt(at_least(1.0 - nearness * gap, 1e-24))
        return gap / (1.0 + ratio), ratio
    return c - 0.5 * nearness * (rho2 - wavefront.tilt * c * c), fill(c, 1.0)


@inlined
def response_of(wavefront: Wavefront, lead: Any, ratio: Any) -> tuple[Any, Any]:
    """The real and imaginary parts of aₙ."""
    real, imag = cos_sin(lead)
    if wavefront.decays:
        amplitude = 1.0 / ratio
        return real * amplitude, imag * amplitude
    return real, imag


@inlined
def log_derivatives(
    wavefront: Wavefront, c: Any, rho2: Any, nearness: Any, lead: Any, ratio: Any
) -> tuple[Any, Any, Any, Any]:
    """The real and imaginary parts of ∂ log aₙ / ∂c, then those of ∂ log aₙ / ∂κ."""
    zero = fill(c, 0.0)
    if not wavefront.spherical:
        by_c = 1.0 + wavefront.tilt * nearness * c
        return zero, 2 * np.pi * by_c, zero, np.pi * (wavefront.tilt * c * c - rho2)
    by_c = 1.0 / ratio
    by_nearness = 0.5 * (lead * lead - rho2) * by_c
    growth = by_c if wavefront.decays else zero
    return (
        growth * nearness * by_c,
        2 * np.pi * by_c,
        growth * (lead + nearness * by_nearness),
        2 * np.pi * by_nearness,
    )


@serial
def steer(elements: Any, gains: Any, wavefront: Wavefront, rays: Any, tangents: Any) -> Any:
    """Steering vectors of a few sources, and their derivatives if `tangents` is not empty.

    `elements` is (3, padded N), `gains` (N,), `rays` (K, 4) and `tangents` (K or 0, 2, 3).
    The result is (N, K), or (N, 4K): then three columns for each source follow, the derivatives
    along its two tangents and along κ.
    """
    size, count, stride = len(gains), len(rays), elements.shape[1]
    lanes = lanes_of(elements)
    out = np.empty((size, count + 3 * len(tangents)), np.complex128)
    parts = scratch(6 * lanes, elements)
    for start in range(0, size, lanes):
        x, y = load(elements, start), load(elements, stride + start)
        z = load(elements, 2 * stride + start)
        rho2 = x * x + y * y + z * z
        for k in range(count):
            c, nearness = rays[k, 0] * x + rays[k, 1] * y + rays[k, 2] * z, fill(x, rays[k, 3])
            lead, ratio = lead_of(wavefront, c, rho2, nearness)
            real, imag = response_of(wavefront, lead, ratio)
            store(parts, 0, real)
            store(parts, lanes, imag)
            if len(tangents):
                slopes = log_derivatives(wavefront, c, rho2, nearness, lead, ratio)
                for part in range(4):
                    store(parts, (2 + part) * lanes, slopes[part])
            for lane in range(min(lanes, size - start)):
                n = start + lane
                value = gains[n] * complex(item(parts, lane), item(parts, lanes + lane))
                out[n, k] = value
                if len(tangents):
                    by_c = value * complex(parts[2 * lanes + lane], parts[3 * lanes + lane])
                    for t in range(2):
                        along = 0.0
                        for axis in range(3):
                            along += tangents[k, t, axis] * item(elements, axis * stride + n)
                        out[n, count + 3 * k + t] = complex(by_c.real * along, by_c.imag * along)
                    out[n, count + 3 * k + 2] = value * complex(
                        parts[4 * lanes + lane], parts[5 * lanes + lane]
                    )
    return out

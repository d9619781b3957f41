"""Move K sources together, off the grid, until they explain a target best.

The cost is ‖Z − B·B⁺·Z‖², where B = mixing · A. With Z the weighted signal eigenvectors this is
weighted subspace fitting; with Z the data it is maximum likelihood.
"""

from typing import Any, NamedTuple

import numpy as np

from .algebra import column_power, multiply, squared, sweep
from .compile import helper, serial
from .wavefront import Wavefront, steer

# Of the target's power: what the data does not fix at all gets a vast variance, not an endless one.
_LEAST_CURVATURE = 1e-22


class Manifold(NamedTuple):
    """From a ray to a column of data, in the array's own frame: x is its front."""

    # (3, padded N), in wavelengths.
    elements: Any
    gains: Any
    # (rows, N), or empty where rows are elements.
    mixing: Any
    wavefront: Wavefront
    # 1 for a line along y, 2 for an array flat in y and z, 3 for any other.
    dimensions: int


class Fit(NamedTuple):
    rays: Any
    cost: float
    # (rows, K): B.
    responses: Any
    # (K, K): (BᴴB)⁻¹.
    inverse: Any
    # (K, 4, 4): the covariance of each ray, if Z's noise has unit power.
    spread: Any


@helper
def tangents_of(rays: Any, dimensions: int) -> Any:
    """(K, 2, 3): the two ways in which each direction can turn.

    A flat array sees y and z alone, so these are its coordinates: they stay sound at end-fire.
    """
    out = np.zeros((len(rays), 2, 3))
    for k in range(len(rays)):
        x, y, z = rays[k, 0], rays[k, 1], rays[k, 2]
        if dimensions < 3:
            out[k, 0, 0], out[k, 0, 1] = -y / max(x, 0.01), 1
            if dimensions == 2:
                out[k, 1, 0], out[k, 1, 2] = -z / max(x, 0.01), 1
        else:
            level = np.sqrt(x * x + y * y)
            cosine, sine = (x / level, y / level) if level > 0 else (1.0, 0.0)
            out[k, 0, 0], out[k, 0, 1] = -sine, cosine
            out[k, 1, 0], out[k, 1, 1], out[k, 1, 2] = -z * cosine, -z * sine, level
    return out


@helper
def _moved(rays: Any, step: Any, dimensions: int) -> Any:
    tangents = tangents_of(rays, dimensions)
    out = np.zeros((len(rays), 4))
    for k in range(len(rays)):
        for axis in range(3):
            out[k, axis] = rays[k, axis]
            for t in range(2):
                out[k, axis] += step[3 * k + t] * tangents[k, t, axis]
        across = out[k, 1] ** 2 + out[k, 2] ** 2
        if dimensions < 3:
            out[k, 0] = np.sqrt(max(1 - across, 0.0))
        length = np.sqrt(out[k, 0] ** 2 + across)
        for axis in range(3):
            out[k, axis] /= length
        out[k, 3] = rays[k, 3] + step[3 * k + 2]
    return out


@helper
def _linearize(manifold: Manifold, target: Any, rays: Any) -> tuple[float, Any, Any, Any]:
    """The power explained (−1 if two sources coincide), [Hessian | gradient], B and (BᴴB)⁻¹."""
    count, width = len(rays), target.shape[1]
    tangents = tangents_of(rays, manifold.dimensions)
    columns = steer(manifold.elements, manifold.gains, manifold.wavefront, rays, tangents)
    if len(manifold.mixing):
        columns = multiply(manifold.mixing, columns, np.bool_(False))
    gram = multiply(columns, columns, np.bool_(True))
    cross = multiply(target, columns, np.bool_(True))
    table = np.zeros((4 * count, 4 * count + width), np.complex128)
    for i in range(4 * count):
        for j in range(4 * count):
            table[i, j] = gram[i, j]
        for j in range(width):
            table[i, 4 * count + j] = cross[j, i].conjugate()
    # One sweep gives the amplitudes B⁺Z, and takes B out of the derivatives.
    sound = sweep(table, count)
    explained = 0.0
    responses = np.zeros((len(columns), count), np.complex128)
    inverse = np.zeros((count, count), np.complex128)
    system = np.zeros((3 * count, 3 * count + 1), np.complex128)
    for k in range(count):
        for n in range(len(columns)):
            responses[n, k] = columns[n, k]
        for j in range(width):
            amplitude = table[k, 4 * count + j]
            explained += (cross[j, k] * amplitude).real
            for p in range(3 * k, 3 * k + 3):
                system[p, 3 * count] += (
                    amplitude.conjugate() * table[count + p, 4 * count + j]
                ).real
        for other in range(count):
            inverse[k, other] = table[k, other]
            overlap = 0j
            for j in range(4 * count, 4 * count + width):
                overlap += table[k, j].conjugate() * table[other, j]
            for p in range(3 * k, 3 * k + 3):
                for q in range(3 * other, 3 * other + 3):
                    system[p, q] = (table[count + p, count + q] * overlap).real
    return (explained if sound else -1.0), system, responses, inverse


@helper
def _solved(system: Any, damping: float, least: float, rays: Any, fenced: bool) -> Any:
    """[H⁻¹ | H⁻¹·gradient], damped, with `least` added to the diagonal.

    If `fenced`, no step leaves the visible disc.
    """
    size = len(system)
    table = np.zeros((size, size + 1), np.complex128)
    for p in range(size):
        for q in range(size + 1):
            table[p, q] = system[p, q]
        table[p, p] = abs(system[p, p].real) * (1 + damping) + least
    for k in range(len(rays) if fenced else 0):
        p = 3 * k
        outward = system[p, size].real * rays[k, 1] + system[p + 1, size].real * rays[k, 2]
        if rays[k, 0] < 1e-7 and outward > 0:
            wall = 1e6 * (system[p, p].real + system[p + 1, p + 1].real)
            for i in range(2):
                for j in range(2):
                    table[p + i, p + j] += wall * rays[k, 1 + i] * rays[k, 1 + j]
    if not sweep(table, size):
        for p in range(size):
            for q in range(size + 1):
                table[p, q] = 1 / least if p == q else 0.0
    return table


@helper
def refine(manifold: Manifold, target: Any, rays: Any, max_steps: int, tolerance: float) -> Fit:
    """Levenberg-Marquardt from (K, 4) `rays`, on a (rows, any) `target`.

    It stops when a step would lower the cost by less than `tolerance` times the cost per row.
    That last step is taken unchecked. The cost is infinite if two of the rays coincide.
    """
    count, rows = len(rays), len(target)
    out = Fit(
        np.zeros((count, 4)),
        0.0,
        np.zeros((rows, count), np.complex128),
        np.zeros((count, count), np.complex128),
        np.zeros((count, 4, 4)),
    )
    cost = refine_into(manifold, target, rays, max_steps, tolerance, out)
    return Fit(out.rays, cost, out.responses, out.inverse, out.spread)


@serial
def refine_into(
    manifold: Manifold, target: Any, rays: Any, max_steps: int, tolerance: float, out: Fit
) -> float:
    """Fill the zeroed arrays of `out` for `refine`, and return the cost."""
    count, dimensions = len(rays), manifold.dimensions
    total = 0.0
    for j in range(target.shape[1]):
        total += column_power(target, j)
    explained, system, responses, inverse = _linearize(manifold, target, rays)
    least = _LEAST_CURVATURE * total + 1e-300
    damping, step = 1e-9, np.zeros(3 * count)
    for _ in range(max_steps if explained >= 0 else 0):
        table = _solved(system, damping, least, rays, dimensions < 3)
        gain = 0.0
        for p in range(3 * count):
            step[p] = table[p, 3 * count].real
            gain += step[p] * system[p, 3 * count].real
        moved = _moved(rays, step, dimensions)
        if gain <= tolerance * (total - explained) / len(target) + 1e-14 * total:
            if damping < 1e-4:
                rays, explained = moved, explained + gain
            break
        trial = _linearize(manifold, target, moved)
        if trial[0] > explained:
            rays, damping = moved, max(damping / 30, 1e-9)
            explained, system, responses, inverse = trial
        else:
            damping = max(10 * damping, 0.01)
    table, tangents = (
        _solved(system, 1e-10, least, rays, np.bool_(False)),
        tangents_of(rays, dimensions),
    )
    for k in range(count):
        for s in range(3):
            for t in range(3):
                for i in range(4):
                    for j in range(4):
                        out.spread[k, i, j] += (
                            0.5
                            * table[3 * k + s, 3 * k + t].real
                            * _ray_slope(tangents, k, s, i)
                            * _ray_slope(tangents, k, t, j)
                        )
    for k in range(count):
        for i in range(4):
            out.rays[k, i] = rays[k, i]
        for n in range(len(target)):
            out.responses[n, k] = responses[n, k]
        for other in range(count):
            out.inverse[k, other] = inverse[k, other]
    return max(total - explained, 0.0) if explained >= 0 else np.inf


@helper
def _ray_slope(tangents: Any, source: int, parameter: int, part: int) -> float:
    """How one of a ray's four numbers moves with one of its three parameters."""
    if parameter < 2 and part < 3:
        return tangents[source, parameter, part]
    return 1.0 if parameter == 2 and part == 3 else 0.0


@helper
def describe(fit: Fit, basis: Any, powers: Any) -> tuple[Any, Any, Any]:
    """Each source's power and fit, and the share of each column of `basis` that they explain.

    `basis` is orthonormal, and `powers` holds the signal power along its columns.
    """
    count, rank = len(fit.rays), basis.shape[1]
    power, inside, explained = np.zeros(count), np.zeros(count), np.zeros(rank)
    _describe_into(fit, basis, powers, power, inside, explained)
    return power, inside, explained


@serial
def _describe_into(
    fit: Fit, basis: Any, powers: Any, power: Any, inside: Any, explained: Any
) -> None:
    cross = multiply(fit.responses, basis, np.bool_(True))
    amplitudes = multiply(fit.inverse, cross, np.bool_(False))
    count, rank = cross.shape
    for k in range(count):
        norm = column_power(fit.responses, k)
        for j in range(rank):
            power[k] += squared(amplitudes[k, j]) * powers[j]
            inside[k] += squared(cross[k, j]) / norm
            explained[j] += (cross[k, j].conjugate() * amplitudes[k, j]).real

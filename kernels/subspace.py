"""The leading eigenvectors of F·Fᴴ without forming it, and how far to trust them."""

from typing import Any

import numpy as np

from .algebra import (
    column_power,
    converted,
    diagonalize,
    multiply,
    multiply_singles,
    orthonormal,
    power_of_two,
    squared,
)
from .compile import helper, serial

# The share of an eigenvector that rounding alone can leave unexplained.
LEAST_LEAK = 1e-11
# Single precision errs by 1e-7 of the total, which is then 1e-4 of the floor or less.
_LEAST_FLOOR_IN_SINGLE = 1e-3


@helper
def _probes(size: int, width: int, scale: float) -> Any:
    """A fixed, patternless start, so that results repeat and no generator is touched."""
    out = np.zeros((size, width), np.complex128)
    state = 1
    for n in range(size):
        for j in range(width):
            state = (state * 1103515245 + 12345) & 0x7FFFFFFF
            real = state / 2.0**30 - 1
            state = (state * 1103515245 + 12345) & 0x7FFFFFFF
            out[n, j] = complex(scale * real, scale * (state / 2.0**30 - 1))
    return out


@helper
def _applied(factor: Any, single: Any, size: float, block: Any, adjoint: bool) -> Any:
    """factor · block or factorᴴ · block; through `single`, factor / size, unless that is empty."""
    if len(single) == 0:
        return multiply(factor, block, np.bool_(adjoint))
    # Neither block is longer than this, so both stay in the range of single precision.
    length = 1.0 if adjoint else size
    image = multiply_singles(single, converted(block, 1 / length, single), adjoint)
    return converted(image, size * length, block)


@helper
def leading(
    factor: Any,
    rank: int,
    precision: float,
    max_passes: int,
    least_share: float,
    total: float = 0.0,
) -> tuple[Any, Any, bool]:
    """Block iteration for the `rank` leading eigenvectors of factor·factorᴴ.

    It stops when each vector's error is `precision` times the size of the noise in it. A vector
    whose eigenvalue is less than `least_share` of what the later ones hold of `total` needs only
    three passes. If `total` is given, single precision is used for as long as the floor is far
    above its rounding. Returns the vectors, the eigenvalues with at least one more (a lower bound),
    and whether it converged.
    """
    values = np.zeros(max((rank + 2) // 2 * 2, 4))
    converged = np.zeros(1, np.bool_)
    basis = _leading_into(
        factor, rank, precision, max_passes, least_share, total, values, converged
    )
    return basis, values, converged[0]


@serial
def _leading_into(
    factor: Any,
    rank: int,
    precision: float,
    max_passes: int,
    least_share: float,
    total: float,
    eigenvalues: Any,
    outcome: Any,
) -> Any:
    width = len(eigenvalues)
    size, single = power_of_two(np.sqrt(total)), np.zeros((0, 0), np.complex64)
    if total > 0:
        single = converted(factor, 1 / size, single)
    probes = _probes(factor.shape[1], width, size)
    image = _applied(factor, single, size, probes, False)
    values = np.zeros(width)
    converged = False
    for done in range(max_passes):
        block = orthonormal(image, width)
        signals = _applied(factor, single, size, block, True)
        values, turn = diagonalize(multiply(signals, signals, np.bool_(True)))
        image = _applied(factor, single, size, multiply(signals, turn, np.bool_(False)), False)
        block = multiply(block, turn, np.bool_(False))
        converged, later = True, total
        for j in range(rank):
            later -= values[j]
            if done >= 2 and values[j] < least_share * later:
                continue
            residual = 0.0
            for n in range(len(block)):
                residual += squared(image[n, j] - values[j] * block[n, j])
            # `image` is one pass ahead of the residual. The next eigenvalue, which sets the gain
            # of a pass, may be up to four times its bound.
            noise = values[rank] / values[j]
            error = residual / values[j] ** 2 * min(1.0, 4 * noise) ** 2
            converged &= error <= max(precision**2 * noise, 1e-27)
        if len(single) and later - values[rank] < _LEAST_FLOOR_IN_SINGLE * total:
            single, converged = single[:0], False
        if converged:
            break
    # The eigenvalues so far lag half a pass behind `image`, and would inflate the noise.
    for j in range(width):
        scale = 1 / np.sqrt(values[j]) if values[j] > 1e-15 * values[0] else 0.0
        for n in range(len(image)):
            image[n, j] *= scale
    values, turn = diagonalize(multiply(image, image, np.bool_(True)))
    basis = orthonormal(multiply(image, turn, np.bool_(False)), rank)
    for j in range(rank):
        converged &= column_power(basis, j) > 0.5
    for j in range(width):
        eigenvalues[j] = values[j]
    outcome[0] = converged
    return basis


@helper
def noise_edge(rows: int, snapshots: float) -> float:
    """The eigenvalue, over the noise power, that noise alone passes once in 2,000 trials."""
    root_t, root_m = np.sqrt(snapshots), np.sqrt(rows)
    # Tracy-Widom, for complex data.
    spread = (root_t + root_m) * (1 / root_t + 1 / root_m) ** (1 / 3)
    return ((root_t + root_m) ** 2 + 1.6 * spread) / snapshots


@helper
def floor_power(rest: float, rows: int, snapshots: float, rank: int) -> float:
    """The noise power, from the sum of the eigenvalues after the first `rank`."""
    return rest * snapshots / max((rows - rank) * (snapshots - rank), 1.0)


@helper
def leak_of(value: float, noise: float, spare_rows: int, snapshots: float) -> float:
    """The share of an eigenvector that noise has turned out of the true signal subspace.

    From the spiked covariance model, which holds also with fewer snapshots than rows.
    """
    aspect = spare_rows / snapshots
    middle = value / noise - 1 - aspect
    if middle <= 2 * np.sqrt(aspect):
        return 0.95
    strength = 0.5 * middle * (1 + np.sqrt(1 - 4 * aspect / middle**2))
    leak = aspect * (1 + 1 / strength) / (strength + aspect)
    return min(max(leak, LEAST_LEAK), 0.95)

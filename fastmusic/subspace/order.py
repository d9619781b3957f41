"""The model order: how many eigenvalues are signal, and what kind of floor lies below them.

Eigenvalues come largest first. These functions run in Python and in compiled code alike.
"""

import numpy as np

from .._types import Floats
from ..kernels.compile import helper
from ..kernels.subspace import noise_edge
from ..thresholds import FEW, GAP, SIGMAS, STEP, WEAK_RUN, WEAK_SHARE


@helper
def rank_above_noise(values: Floats, rest: float, rows: int, snapshots: float) -> int:
    """The last eigenvalue that passes the Tracy-Widom edge of the white noise below it.

    `rest` is the sum of the eigenvalues after `values`.
    """
    for rank in range(len(values) - 1, -1, -1):
        freedom = (rows - rank - 1) * (snapshots - rank - 1)
        if rest > 0 and freedom > 0:
            noise = (rest + values[rank]) * snapshots / ((rows - rank) * (snapshots - rank))
            # With very few snapshots a source is most of that estimate, so the later eigenvalues
            # alone bound it too, by Wilson and Hilferty's lower quantile of their energy.
            root = max(1 - 1 / (9 * freedom) - SIGMAS / (3 * np.sqrt(freedom)), 1e-3)
            noise = min(noise, rest * snapshots / (freedom * root**3))
            if values[rank] > noise * noise_edge(rows - rank, snapshots):
                return rank + 1
        rest += values[rank]
    return 0


@helper
def last_gap(values: Floats, most: int, gap: float) -> int:
    """How many of the values, at most `most`, come before the last step by a factor of `gap`."""
    for count in range(min(most, len(values) - 1), 0, -1):
        if values[count - 1] > gap * values[count]:
            return count
    return 0


@helper
def can_have_floor(size: int) -> bool:
    """On a smaller array, all the eigenvalues may be a run of weak sources."""
    return size > 2 * WEAK_RUN


@helper
def is_short_floor(rank: int, size: int) -> bool:
    """Less than two thirds of the eigenvalues are too few to show their own slope."""
    return 3 * rank > size


@helper
def is_white_below(values: Floats, rank: int, size: int, num_sources: int) -> bool:
    """Whether the `rank` eigenvalues above the noise are sources, and no sloping floor.

    A slope runs into the noise without a step; sources end above it. A short floor needs a gap,
    unless the array is too small to have a floor at all.
    """
    slope = rank - rank_above_gap(values, rank, size)
    if is_short_floor(rank, size) and can_have_floor(size) and rank > num_sources:
        return slope <= 1
    return slope <= max(WEAK_RUN, WEAK_SHARE * size) or rank - last_gap(values, rank, STEP) <= 1


@helper
def is_slope_to_the_end(values: Floats, rank: int, rows: int, num_sources: int) -> bool:
    """Whether the floor is only the last eigenvalue of a slope.

    One eigenvalue always passes for white noise, and some places fit all the others exactly.
    Sources would end in the largest step.
    """
    if not max(num_sources, 2) < rank == rows - 1 == len(values) - 1:
        return False
    steps = values[:-1] / values[1:]
    return steps[-1] < steps.max()


@helper
def rank_above_gap(values: Floats, rank: int, size: int) -> int:
    # Gaps far down are dead or doubled channels, unless the array is too small to have a floor.
    return last_gap(values, min(rank, max(size // 2, FEW)), GAP)


@helper
def is_spherical(moment_ratio: float, rows: int, snapshots: float) -> bool:
    """John's test for white noise, from Σλ² / (Σλ)²."""
    expected = (rows + snapshots) / (rows * snapshots + 1)
    deviation = np.sqrt(2) / (rows * snapshots)
    return moment_ratio <= expected + SIGMAS * deviation


@helper
def is_noiseless(visible: Floats, size: int, rounding: float, rows: int, is_known: bool) -> bool:
    """Whether the eigenvalues above rounding error, fewer than `size`, are all signal."""
    count = len(visible)
    if count >= size:
        return False
    if is_known:
        return count <= FEW or (count <= size / 2 and visible[-1] > 1e3 * rounding)
    # A covariance of a few noisy snapshots is short of rank too, but ends in a flat floor.
    rank = rank_above_noise(visible, 0.0, rows, float(count))
    return count <= FEW and not (0 < rank <= count - 4 and visible[rank - 1] > 10 * visible[rank])

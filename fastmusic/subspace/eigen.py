"""The eigendecomposition of one observation, split into signal and remainder.

The covariance is F·Fᴴ, for a factor F. Block iteration gives the few leading eigenvectors; only a
floor that is not white needs all the eigenvalues.
"""

from typing import Any, NamedTuple

import numpy as np

from .._types import Complexes, Floats
from ..kernels.algebra import (
    adjoint_of,
    column_energies,
    diagonalize,
    first_columns,
    scaled,
    span_of,
    times,
)
from ..kernels.compile import compiled_as, helper
from ..kernels.records import by_reference
from ..kernels.subspace import floor_power, leading, leak_of, noise_edge
from ..thresholds import (
    FEW,
    FEWER_SNAPSHOTS,
    FIRM,
    GAP,
    LOUD_ROW,
    ROUNDING,
    STEP,
    UNRELATED_ROW,
    WEAK_RUN,
)
from .factors import compressed, floor_of, smaller_gram
from .order import (
    is_noiseless,
    is_spherical,
    is_white_below,
    last_gap,
    rank_above_gap,
    rank_above_noise,
    snapshots_from_spread,
)

# The eigenvectors' error, as a share of the noise in them, that no estimate notices.
_PRECISION = 0.02
_MOST_PASSES = 8
# Block iteration looks for no more sources than this unless it is asked for more.
_MOST_ITERATED = 15
# Eigenvectors kept beyond the rank, to describe sources that raise no eigenvalue.
_SPARE = 32


class Sample(NamedTuple):
    """What the eigendecomposition needs of an observation."""

    factor: Any
    # ‖F‖².
    energy: float
    # Those that are not zero.
    rows: int
    # 0 if their number is not known.
    snapshots: float
    # Eigenvalues below this are rounding error.
    rounding: float
    # Whether the user says that it is a signal subspace.
    is_signal: bool
    # The snapshots in their order, which the factor may have lost; none for a covariance.
    series: Any


class Eigen(NamedTuple):
    # The leading eigenvectors and eigenvalues: `rank` or more.
    vectors: Any
    values: Any
    # How many stand above the floor, and how many so far above it that they are taken as signal.
    rank: int
    firm: int
    # The mean eigenvalue of the floor.
    noise: float
    # The floor's largest eigenvalue if it is not white, else 0.
    background: float
    rows: int
    # As given, or as the spread of the floor suggests.
    snapshots: float
    has_snapshots: bool
    # F, or another factor of the same covariance.
    factor: Any
    series: Any
    # What a scan of the remainder takes for it: the factor, or fewer columns with the same peaks.
    scanned: Any
    # The energy beside the firm eigenvectors, and how many snapshots' worth of white noise would
    # fluctuate as it does.
    remainder: float
    remainder_snapshots: float


def _jacobi(matrix: Any) -> Any:
    return diagonalize(matrix)


@compiled_as(_jacobi)
def _eigh(matrix: Complexes) -> tuple[Floats, Complexes]:
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1].copy(), vectors[:, ::-1].copy()


@helper
def _above_white_noise(
    sample: Sample,
    factor: Complexes,
    scanned: Complexes,
    vectors: Complexes,
    values: Floats,
    rank: int,
    noise: float,
    snapshots: float,
) -> Eigen:
    """Signal is what stands `FIRM` times above the edge; the rest is left to the scan."""
    edge = noise * noise_edge(sample.rows - rank, snapshots)
    firm, remainder = 0, sample.energy
    while firm < rank and values[firm] > FIRM * edge:
        firm, remainder = firm + 1, remainder - values[firm]
    if remainder < 100 * max(ROUNDING * sample.energy, sample.rounding):
        remainder = 0.0
    sizes = sample.rows, snapshots, sample.snapshots > 0
    data, spare = (factor, sample.series, scanned), max(snapshots - firm, 1.0)
    return by_reference(
        Eigen(vectors, values, rank, firm, noise, 0.0, *sizes, *data, remainder, spare)
    )


@helper
def iterated(sample: Sample, num_sources: int) -> tuple[Eigen, bool]:
    """By block iteration, and whether that was enough: it is not if the floor may not be white.

    `num_sources` is 0 if it is not given. Where that many eigenvalues stand above a flat floor, no
    weaker source will be sought, and the floor's whiteness needs no test.
    """
    rows, snapshots = sample.rows, sample.snapshots
    factor = sample.factor
    size = min(rows, factor.shape[1])
    count = num_sources if num_sources else (3 if size < 100 else 7)
    while True:
        least_share = FIRM * noise_edge(rows, snapshots) / rows
        vectors, values, has_converged = leading(
            factor, count, _PRECISION, _MOST_PASSES, least_share, sample.energy
        )
        rest, visible = sample.energy, 0
        while visible <= count and values[visible] > ROUNDING * values[0]:
            rest, visible = rest - values[visible], visible + 1
        rest = max(rest, 1e-15 * rows * values[0])
        rank = rank_above_noise(values[:visible], rest, rows, snapshots)
        if rank <= count or count >= _MOST_ITERATED or size < 4 * _MOST_ITERATED:
            break
        count = _MOST_ITERATED
    for j in range(rank, visible):
        rest += values[j]
    noise = floor_power(rest, rows, snapshots, rank)
    if rank > count:
        return _above_white_noise(
            sample, factor, factor, vectors, values, 0, noise, snapshots
        ), False
    if visible > count:
        has_converged = has_converged or rank == 0
    is_white = is_white_below(values[:visible], rank, size, num_sources)
    scanned = factor
    if not 0 < num_sources <= rank and rest > 100 * ROUNDING * sample.energy:
        signal = scaled(vectors, np.sqrt(values[:rank]))
        factor, scanned, ratio = floor_of(factor, signal, rest, sample.energy)
        is_white = is_white and is_spherical(ratio, rows - rank, snapshots - rank)
        # Sources that were asked for, and are still missing, are worth a scan of all the data.
        scanned = factor if num_sources else scanned
    eigen = _above_white_noise(sample, factor, scanned, vectors, values, rank, noise, snapshots)
    return eigen, is_white and (has_converged or visible <= count)


@helper
def can_iterate(sample: Sample, num_sources: int) -> bool:
    size = min(sample.rows, sample.factor.shape[1])
    return sample.snapshots > 0 and sample.rounding == 0 and size >= max(2 * num_sources + 8, FEW)


def _no_spread(floor: Any, rows: int) -> float:
    return float(rows)


_inferred_snapshots = compiled_as(_no_spread)(snapshots_from_spread)


@helper
def decomposed(sample: Sample, num_sources: int) -> Eigen:
    """From all the eigenvalues. Above a sloping floor, signal is what stands above the last gap."""
    factor, rows, is_known = sample.factor, sample.rows, sample.snapshots > 0
    values, vectors = _eigh(smaller_gram(factor))
    size = min(rows, int(sample.snapshots)) if is_known else rows
    rounding, count = max(sample.rounding, ROUNDING * values[0]), 0
    while count < min(size, len(values)) and values[count] > rounding:
        count += 1
    values = values[:count]
    snapshots, is_white = sample.snapshots if is_known else float(rows), True
    is_exact = sample.is_signal or is_noiseless(values, size, rounding, rows, is_known)
    if is_exact:
        # Rounding does not average out, so it counts as the noise of a single snapshot's worth.
        rank, noise = count, max(sample.rounding * snapshots / rows, 1e-15 * values[0])
    else:
        if not is_known and count < rows:
            snapshots = float(count)
        elif not is_known:
            snapshots = _inferred_snapshots(values[last_gap(values, rows // 2, GAP) :], rows)
        rank = rank_above_noise(values, 0.0, rows, snapshots)
        is_white = is_white_below(values, rank, count, num_sources)
        if not is_known and count == rows:
            # The floor is judged by the likeliest number, and sources by one on the low side.
            snapshots = max(FEWER_SNAPSHOTS * snapshots, rows)
            rank = rank_above_noise(values, 0.0, rows, snapshots)
        if not is_white:
            rank = rank_above_gap(values, rank, count)
            # Sources need no gap if they stand well above the floor's mean, and either
            # `num_sources` or a smaller step speaks for them.
            most = num_sources or (0 if rank else last_gap(values, WEAK_RUN, STEP))
            mean = values[rank + 1 :].sum() / max(rows - rank - 1, 1)
            while rank < min(most, count - 1) and values[rank] > GAP * mean:
                rank += 1
        noise = floor_power(values[rank:].sum(), rows, snapshots, rank)
    vectors = first_columns(vectors, min(count, max(rank, num_sources) + _SPARE))
    if len(factor) > factor.shape[1]:
        vectors = span_of(times(factor, vectors))
    given = sample.snapshots, sample.rounding, sample.is_signal, sample.series
    sample = Sample(factor, values.sum(), rows, *given)
    if is_exact and not (is_known or sample.is_signal):
        # A covariance of low rank may as well come of so few noisy snapshots.
        snapshots = float(count)
        clear = rank_above_noise(values, 0.0, rows, snapshots)
        noise = floor_power(values[clear:].sum(), rows, snapshots, clear)
    factor = compressed(factor)
    white = _above_white_noise(sample, factor, factor, vectors, values, rank, noise, snapshots)
    return white if is_white else above_background(white, rank, num_sources)


@helper
def above_background(eigen: Eigen, rank: int, num_sources: int) -> Eigen:
    """The same data, with all beyond the first `rank` eigenvectors taken as a sloping floor."""
    values, rows, snapshots = eigen.values, eigen.rows, eigen.snapshots
    # A remainder that was set aside as reverberation stays so.
    is_used = eigen.remainder > 0 or eigen.background == 0
    remainder = max(eigen.remainder, values[eigen.firm :].sum())
    remainder += values[: eigen.firm].sum() - values[:rank].sum()
    noise = floor_power(remainder, rows, snapshots, rank)
    # The next eigenvalue may be a source's, and is no measure of the floor. Those that were not
    # computed are taken as equal.
    first = min(max(rank + 1, num_sources), len(values) - 1)
    floor, unseen = values[first:], max(remainder - values[rank:].sum(), 0.0)
    squares = (floor * floor).sum() + unseen**2 / max(rows - len(values), 1)
    excess = squares / (floor.sum() + unseen) ** 2 - 1 / (rows - first)
    spare = max(1 / max(excess, 1 / snapshots), 1.0)
    sizes = rows, snapshots, eigen.has_snapshots
    rest = eigen.factor, eigen.series, eigen.factor, remainder * is_used, spare
    return by_reference(
        Eigen(eigen.vectors, values, rank, rank, noise, values[rank], *sizes, *rest)
    )


@helper
def leaks_of(eigen: Eigen, count: int) -> Floats:
    """The share of each leading eigenvector that noise and background turn out of the signal."""
    leaks = np.zeros(count)
    for j in range(count):
        value = eigen.values[j]
        # Background does not average out: it tilts the eigenvectors just above it.
        tilt = max(eigen.background - eigen.noise, 0) / max(value - eigen.noise, 1e-300) / 2
        leak = leak_of(value, eigen.noise, eigen.rows - count, eigen.snapshots)
        leaks[j] = min(max(leak, tilt), 0.95)
    return leaks


@helper
def leverages_of(eigen: Eigen) -> Floats:
    """Each row's share in the eigenvectors above the floor; 1 if it is unrelated to the others."""
    return column_energies(adjoint_of(first_columns(eigen.vectors, max(eigen.rank, 1))))


@helper
def has_loud_row(eigen: Eigen) -> bool:
    """Whether an eigenvector lives on one row. Among many, that is no surprise."""
    count = max(eigen.rank, 1)
    least = LOUD_ROW if count < eigen.rows / 8 else UNRELATED_ROW
    return 2 * count <= eigen.rows and leverages_of(eigen).max() > least

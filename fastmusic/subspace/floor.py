"""The number of snapshots that the floor of the eigenvalues bears out, and the rank above it.

The more snapshots, the narrower the floor of white noise. Real noise is not that white: it is
filtered, its level drifts, and the channels differ or share a little of it. Judged by the number
given, such a floor would pass for sources, or for a room's reverberation.
"""

from typing import NamedTuple

from .._types import Complexes, Floats
from ..kernels.algebra import column_energies, first_columns, outside
from ..kernels.compile import helper, serial
from ..thresholds import FEWER_SNAPSHOTS, GAP, NARROW_FLOOR
from .order import (
    can_have_floor,
    is_short_floor,
    is_slope_to_the_end,
    is_spherical,
    is_white_below,
    last_gap,
    rank_above_noise,
)

# Limits of the work on a long recording.
_MOST_READ, _MOST_LAGS = 8192, 64
# The sum over lags stops at a smaller term.
_NEGLIGIBLE = 0.01


class Floor(NamedTuple):
    # How many eigenvalues stand above it.
    rank: int
    # Whether it is noise, and no sloping background.
    is_white: bool
    # How many snapshots are independent.
    snapshots: float
    # How many snapshots of white noise would spread as it does: fewer, if it is rough.
    apparent_snapshots: float


@serial
def _lag_product(series: Complexes, lag: int) -> complex:
    total = 0j
    for row in range(len(series)):
        for at in range(lag, series.shape[1]):
            total += series[row, at] * series[row, at - lag].conjugate()
    return total


@helper
def independent_share(series: Complexes, signal: Complexes) -> float:
    """The share of the snapshots that are independent, beside the orthonormal columns `signal`.

    It is mean(e)² / (mean(e²)·Σ|ρ|²), for their energies e and their correlation ρ at each lag.
    """
    noise = outside(signal, first_columns(series, min(series.shape[1], _MOST_READ)))
    energies, overlap = column_energies(noise), 1.0
    total = energies.sum()
    if total == 0:
        return 1.0
    for lag in range(1, _MOST_LAGS):
        coherence = abs(_lag_product(noise, lag) / total) ** 2
        if coherence < _NEGLIGIBLE:
            break
        overlap += 2 * coherence
    return 1 / (overlap * len(energies) * ((energies / total) ** 2).sum())


@helper
def floor_at(values: Floats, rows: int, snapshots: float, num_sources: int) -> Floor:
    rank = rank_above_noise(values, 0.0, rows, snapshots)
    is_white = is_white_below(values, rank, len(values), num_sources)
    is_white = is_white and not is_slope_to_the_end(values, rank, rows, num_sources)
    return Floor(rank, is_white, snapshots, snapshots)


@helper
def is_borne_out(floor: Floor, values: Floats, rows: int) -> bool:
    """Whether the eigenvalues below the rank are those of white noise in its snapshots."""
    if not floor.is_white:
        return False
    below = values[floor.rank :] / values[floor.rank :].sum()
    return is_spherical((below * below).sum(), rows - floor.rank, floor.snapshots - floor.rank)


@helper
def _quantile(values: Floats, share: float) -> float:
    place = (1 - share) * (len(values) - 1)
    above, below = values[int(place)], values[min(int(place) + 1, len(values) - 1)]
    return above + (place - int(place)) * (below - above)


@helper
def _snapshots_from_spread(values: Floats) -> float:
    """The number of snapshots whose Marchenko-Pastur law has the lower half of this floor."""
    floor = values[last_gap(values, len(values) // 2, GAP) :]
    width = max(1 - _quantile(floor, 0.125) / _quantile(floor, 0.5), 1e-5)
    aspect = (width / (1.25 - 0.3 * width)) ** 2
    return max(len(floor) / aspect, len(values))


@helper
def _on_the_low_side(values: Floats, snapshots: float) -> tuple[int, float]:
    """The rank, and the number that sources are tested at: too many would let noise pass."""
    fewer = max(FEWER_SNAPSHOTS * snapshots, min(len(values), snapshots))
    return rank_above_noise(values, 0.0, len(values), fewer), fewer


@helper
def inferred_floor(values: Floats, rows: int, num_sources: int) -> Floor:
    """For a bare covariance. A singular one has as many snapshots as it has eigenvalues."""
    if len(values) < rows:
        return floor_at(values, rows, 1.0 * len(values), num_sources)
    likeliest = floor_at(values, rows, _snapshots_from_spread(values), num_sources)
    rank, fewer = _on_the_low_side(values, likeliest.snapshots)
    return Floor(rank, likeliest.is_white, fewer, fewer)


@helper
def revised_floor(given: Floor, share: float, values: Floats, rows: int, num_sources: int) -> Floor:
    """White noise in the independent `share` of the snapshots; or a rough floor; or as `given`.

    A floor is rough if it is white in still fewer, and is narrow or hardly wider than expected.
    A short floor never overrules the number given.
    """
    independent = floor_at(values, rows, share * given.snapshots, num_sources)
    if not is_short_floor(independent.rank, len(values)) and is_borne_out(
        independent, values, rows
    ):
        return independent
    # Only a full floor shows its spread.
    if len(values) < rows or not can_have_floor(rows):
        return given
    most = independent.snapshots
    rough = floor_at(values, rows, min(_snapshots_from_spread(values), most), num_sources)
    is_narrow = rough.snapshots >= NARROW_FLOOR * rows
    is_slight = given.is_white and rough.snapshots >= most / 2
    if is_short_floor(rough.rank, rows) or not (rough.is_white and (is_narrow or is_slight)):
        return given
    rank, fewer = _on_the_low_side(values, rough.snapshots)
    return Floor(rank, True, most, fewer)

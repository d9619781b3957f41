"""Which path is the direct one, and how many periods each delay holds.

No path is shorter than the distance that its wavefront shows, and the direct one is just as long.
"""

from typing import NamedTuple

import numpy as np

from .._types import Floats, Indices
from ..subspace.delays import DelayAxis
from ..thresholds import CLIFF, STRAY


class Arrivals(NamedTuple):
    """For each path: its delay and its κ, their standard errors, and its energy."""

    delays: Floats
    delay_errors: Floats
    inverse_ranges: Floats
    range_errors: Floats
    energies: Floats

    @property
    def least_distances(self) -> Floats:
        return 1 / np.maximum(self.inverse_ranges + STRAY * self.range_errors, 1e-30)

    @property
    def most_distances(self) -> Floats:
        return 1 / np.maximum(self.inverse_ranges - STRAY * self.range_errors, 1e-30)


class Timing(NamedTuple):
    # The direct path, then the echoes, the strongest first.
    order: Indices
    # Unwrapped, in the order of the arrivals.
    delays: Floats
    # Whether the direct path's delay is its length.
    is_tied: bool
    # Each with the details of its note.
    doubts: dict[str, str]


def _lengthened(arrivals: Arrivals, lengths: Floats, period: float) -> Floats:
    """With whole periods added to each length that is too short for its wavefront.

    Curvature is easily biased, so the wavefront must also be nearer to a longer length than to it.
    """
    if np.isinf(period):
        return lengths
    lacking = np.ceil((arrivals.least_distances - lengths) / period).clip(0)
    is_short = arrivals.inverse_ranges * (lengths + period / 2) < 1
    # No length gives a wave that clearly converges.
    diverges = arrivals.inverse_ranges + STRAY * arrivals.range_errors > 0
    return lengths + period * lacking * (is_short & diverges)


def ordered(arrivals: Arrivals, delays: Floats, doubts: dict[str, str]) -> Timing:
    """The direct path is the strongest of those that may, within their errors, be the earliest."""
    earliest, energies = delays.argmin(), arrivals.energies
    leeway = STRAY * np.hypot(arrivals.delay_errors, arrivals.delay_errors[earliest])
    early = np.where(delays - delays[earliest] <= leeway, energies, 0)
    first = int(early.argmax())
    if np.count_nonzero(CLIFF * early > energies[first]) > 1:
        doubts["uncertain_direct"] = "; another path arrives at the same time"
    elif CLIFF * energies[first] < energies.max():
        below = 10 * np.log10(energies.max() / energies[first])
        doubts["uncertain_direct"] = f"; it is {below:.0f} dB below the strongest"
    order = np.argsort(-np.where(np.arange(len(delays)) == first, np.inf, energies), kind="stable")
    return Timing(order, delays, False, doubts)


def with_unknown_clock(arrivals: Arrivals, axis: DelayAxis) -> Timing:
    """Delays lie on a circle, and begin after its largest gap if that is most of it."""
    if np.isinf(axis.period):
        return ordered(arrivals, arrivals.delays, {})
    delays = axis.wrapped(arrivals.delays, -axis.resolution)

    def starting_at(first: int) -> tuple[Floats, bool]:
        early = STRAY * arrivals.delay_errors[first]
        excess = axis.wrapped(delays - delays[first], -min(early, axis.resolution))
        lengths = excess + min(arrivals.most_distances[first], 1e6 * axis.period)
        longer = _lengthened(arrivals, lengths, axis.period) - lengths
        return delays[first] + excess + longer, bool(longer.any())

    rising = np.argsort(delays)
    gaps = np.diff(delays[rising], prepend=delays.max() - axis.period)
    first, strongest = rising[gaps.argmax()], int(arrivals.energies.argmax())
    unwrapped, is_lengthened = starting_at(first)
    # An image that far behind a stronger path has more likely come round the circle.
    behind = arrivals.least_distances[first] - arrivals.most_distances[strongest]
    if gaps.max() > axis.period / 2 > behind and not is_lengthened:
        return ordered(arrivals, unwrapped, {})
    return ordered(arrivals, starting_at(strongest)[0], {"delay_wraps": ""})


def _direct_lengths(arrivals: Arrivals, k: int, delay: float, period: float) -> Floats:
    """The first few lengths that path k could have as the direct one, by its wavefront."""
    leeway = STRAY * arrivals.delay_errors[k]
    low, high = arrivals.least_distances[k] - leeway, arrivals.most_distances[k] + leeway
    lengths = np.array([delay])
    if np.isfinite(period):
        lengths = delay + period * (np.ceil((max(low, 0) - delay) / period) + np.arange(1024))
    return lengths[(lengths > 0) & (low <= lengths) & (lengths <= high)]


def with_known_clock(arrivals: Arrivals, axis: DelayAxis, limits: Floats) -> Timing:
    """`limits` are the region's, of κ. A clock that the wavefront belies is taken as unknown."""
    wrapped = axis.wrapped(arrivals.delays, 0.0)
    timing = ordered(arrivals, _lengthened(arrivals, wrapped, axis.period), {})
    first, strongest = int(timing.order[0]), int(arrivals.energies.argmax())
    lengths = _direct_lengths(arrivals, first, wrapped[first], axis.period)
    # A clock that runs early takes the direct path round to the end of the period.
    is_early = 1.5 * arrivals.most_distances[strongest] < timing.delays[strongest] and (
        2 * wrapped[strongest] > axis.period > 2 * wrapped[first]
    )
    if len(lengths) == 0 or is_early:
        unknown = with_unknown_clock(arrivals, axis)
        return unknown._replace(doubts={"wrong_clock": ""} | unknown.doubts)
    reach = STRAY * arrivals.delay_errors[first]
    is_inside = ((lengths - reach) * limits[0] <= 1) & ((lengths + reach) * limits[1] >= 1)
    lengths = lengths[is_inside] if is_inside.any() else lengths
    length = lengths[np.abs(1 / lengths - arrivals.inverse_ranges[first]).argmin()]
    delays = timing.delays.copy()
    if length > delays[first]:
        delays = np.maximum(delays, axis.wrapped(wrapped, length - min(reach, axis.resolution)))
    delays[first] = length
    if len(lengths) > 1 or delays.max() >= axis.period:
        timing.doubts["delay_wraps"] = ""
    return timing._replace(delays=delays, is_tied=True)

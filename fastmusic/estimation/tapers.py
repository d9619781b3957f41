"""One source before two: how well one source with a tapered wave explains what a pair does."""

from typing import NamedTuple

import numpy as np

from .._types import Complexes, Floats
from ..kernels.algebra import columns_of, cross, energy, span_of, times
from ..kernels.compile import helper
from ..kernels.refine import Fit
from ..thresholds import CLIFF, LEAST_MODEL_ERROR, SAME_BEAM, TIE, TWINS
from .evidence import refit_without
from .fit import (
    coherences,
    dual_basis,
    fit_to,
    replaced,
    targets_of,
    unit_columns,
    wave_energies,
    without,
)
from .neighbours import coherences_with, nearest_to, neighbourhood, turn_between
from .views import Search, rank_of


class Merged(NamedTuple):
    """A pair beside one source in its place. Costs are in units of log-likelihood."""

    pair_cost: float
    # What the pair gains on one bare source, and whether that is more than noise.
    gain: float
    is_needed: bool
    # What it gains on one with a taper, and the taper's free numbers.
    excess: float
    taper_size: float
    # The cost that the least model error of the one source would have.
    least_error: float
    # Of the one source's response with the partner's, and with the other's.
    coherences: tuple[float, float]


@helper
def _with_taper(
    search: Search, targets: list[Complexes], rays: Floats, k: int
) -> tuple[float, float]:
    """The cost of `rays` if source k's wave may have a taper, and the taper's free numbers."""
    bare = fit_to(search, targets, rays, 0)
    cost, size = bare.cost, 0.0
    for v in range(len(targets) if cost < np.inf else 0):
        duals = columns_of(dual_basis(bare.responses[v]), k, k + 1)
        signature = times(targets[v], unit_columns(cross(targets[v], duals)))
        beams = neighbourhood(search.views[v], rays[k : k + 1], span_of(bare.responses[v]))
        cost, size = cost - energy(cross(beams, signature)), size + energy(beams)
    return cost, size


@helper
def cancellation(search: Search, fit: Fit, j: int, k: int) -> float:
    """The energy of each of two waves, as a geometric mean, over that of their sum.

    The eigenvectors count by their power: weighted alike, any two close sources seem to cancel.
    """
    count = len(fit.rays)
    targets, products = targets_of(search, fit.responses, True), np.zeros((count, count))
    for v in range(len(targets)):
        responses = fit.responses[v]
        signals = cross(targets[v], dual_basis(responses))
        products += (cross(responses, responses) * cross(signals, signals).conj()).real
    first, second = products[j, j], products[k, k]
    return np.sqrt(first * second) / max(first + second + 2 * products[j, k], 1e-300)


@helper
def merged(search: Search, fit: Fit, k: int, partner: int) -> Merged:
    """Source k and its partner as one."""
    targets, fewer, gain, is_needed = refit_without(search, fit, k)
    if not is_needed or gain == np.inf:
        return Merged(0.0, gain, is_needed, np.inf, 0.0, 0.0, (1.0, 1.0))
    pair_cost, at = fewer.cost - gain, partner - (partner > k)
    # The others stay where the pair has them. Beside a bare wave, they lean towards its taper.
    rays = replaced(without(fit.rays, k), at, fewer.rays[at : at + 1])
    cost, size = _with_taper(search, targets, rays, at)
    alone = sum([wave_energies(targets[v], fewer.responses[v])[at] for v in range(len(targets))])
    error = LEAST_MODEL_ERROR**2 * alone
    alike = coherences(fewer.responses[0], fit.responses[0])[at]
    return Merged(pair_cost, gain, True, cost - pair_cost, size, error, (alike[partner], alike[k]))


@helper
def may_flank_one(search: Search, fit: Fit, k: int, allows_error: bool) -> bool:
    """Whether source k and its neighbour, which share no beam, may be one source between them.

    A wave that fades towards the rim is much like two, each up to a radian to the side. The one
    source must fit as well as they do. If `allows_error`, it need only come within its least model
    error, or make nine tenths of their gain.
    """
    if len(fit.rays) <= max(rank_of(search), 1):
        return False
    other = nearest_to(search, fit.rays[k:], without(fit.rays, k))[0]
    partner = other + (other >= k)
    if coherences_with(fit, k)[partner] > SAME_BEAM**2:
        return False
    if turn_between(search.views[0], fit.rays[k : k + 1], fit.rays[partner : partner + 1]) > 2:
        return False
    one = merged(search, fit, k, partner)
    if allows_error and CLIFF * one.excess < one.gain:
        return True
    return max(one.coherences) < TWINS and one.excess < max(TIE, allows_error * one.least_error)

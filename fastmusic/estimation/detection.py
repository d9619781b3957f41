"""The verdict on a fitted source: is it noise, model error or a piece of another?"""

import numpy as np

from .._types import Floats
from ..kernels.algebra import (
    column_energies,
    columns_of,
    cross,
    energy,
    span_of,
)
from ..kernels.compile import helper
from ..kernels.lattice import beams_apart
from ..kernels.refine import Fit
from ..thresholds import (
    CLIFF,
    FALSE_ALARM,
    ISOLATION,
    LEAST_MODEL_ERROR,
    NEAR_LIMIT,
    SAME_BEAM,
    TIE,
    TWINS,
)
from .evidence import Evidence, evidence_of, refit_without, threshold, threshold_for
from .fit import (
    dual_basis,
    log_ratio,
    unit_columns,
    without,
)
from .log import log_verdict
from .motion import is_piece_of_path
from .neighbours import coherences_with, neighbourhood
from .tapers import cancellation, may_flank_one, merged
from .views import REMAINDER, SIGNAL, Search, has_white_floor, rank_of, strong_rank

# A verdict: the source stands, or what it is taken for instead.
SOURCE, NOISE, MODEL_ERROR, PIECE, PIECE_OR_SOURCE, PIECE_OF_PATH = range(6)


@helper
def _is_isolated(search: Search, fit: Fit, k: int) -> bool:
    """Cell-averaging CFAR in the signal block: a point source leaves nothing in the beams around
    it, where a piece of an extended source leaves as much as it takes.

    In power, an extended source falls off about as far from the piece to those beams as from the
    whole to the piece. Far less than that is only a slight spread of a point source.
    """
    own = around = expected = power = 0.0
    for v in range(len(search.views)):
        view, responses = search.views[v], fit.responses[v]
        beams = neighbourhood(view, fit.rays[k : k + 1], span_of(responses))
        probe = unit_columns(columns_of(dual_basis(responses), k, k + 1))
        values = view.eigen.values[: len(view.leaks)] / view.eigen.values[0]
        taken = column_energies(cross(probe, view.basis))
        left = column_energies(cross(beams, view.basis)) - energy(beams) * view.leaks / view.rows
        left[strong_rank(view) :] = 0
        own, around = own + taken.sum(), around + left.sum()
        # Capon's measure of its power is that of the weakest eigenvector that it needs.
        expected += (taken.sum() ** 2 / ((taken / values).sum() + 1e-300)) ** 2
        power += (left * values).sum()
    return own > ISOLATION * around or expected > CLIFF * power


@helper
def _pair_verdict(search: Search, fit: Fit, k: int, alike: Floats, is_slight: bool) -> int:
    """One source before two: whether source k does better than the one most `alike` would with a
    taper."""
    partner = alike.argmax()
    one = merged(search, fit, k, partner)
    if not one.is_needed or one.gain == np.inf:
        return SOURCE if one.is_needed else PIECE
    if log_ratio(-one.excess, one.taper_size) > -np.log(FALSE_ALARM):
        return PIECE
    # Twins that cancel make a derivative of the wave, which is a taper.
    is_spare = len(fit.rays) > search.num_sources
    most = 1.0 if is_spare else CLIFF
    if one.excess > max(one.pair_cost, TIE) and one.gain > one.least_error:
        # Those that beat one by far stand, unless they cancel more finely than any array is known.
        most = LEAST_MODEL_ERROR**-2
    if alike[partner] > TWINS and cancellation(search, fit, k, partner) > most:
        # A taper leaves a source where it is.
        return PIECE if one.coherences[1] > TWINS else PIECE_OR_SOURCE
    # On a line, a second source has more free numbers than a taper, and often wins by a little.
    is_tied = one.excess < TIE
    is_faint_taper = 2 * one.excess < one.gain < one.least_error
    if not (is_spare and (is_tied or is_faint_taper)):
        return SOURCE
    return PIECE if is_slight and is_tied else PIECE_OR_SOURCE


@helper
def _is_owed(search: Search, evidence: Evidence, k: int) -> bool:
    """Whether source k is the one that a firm eigenvector is owed.

    On a few rows the test has little power, but a firm eigenvector is signal. So a source that
    explains most of one need only beat what chance would give, or be too strong for an error of
    the strongest.
    """
    is_strong = CLIFF * evidence.strength[k] > evidence.strength.max()
    is_plausible = is_strong or evidence.signal[k] > threshold(search, 1.0)
    return 2 * evidence.explained[k] > 1 and is_plausible


@helper
def _verdict_in_beam(
    search: Search, fit: Fit, evidence: Evidence, k: int, block: int, is_exact: bool
) -> int:
    """What source k is, if it shares a beam with another."""
    alike = coherences_with(fit, k)
    # A slight taper, spread or drift gives pieces with little energy, which need no doubt.
    is_slight = 0 < evidence.strength[k] < LEAST_MODEL_ERROR**2
    is_spare = len(alike) > search.num_sources
    if is_spare and is_piece_of_path(search, fit, k):
        return PIECE if is_slight else PIECE_OF_PATH
    # On an imperfect array, the pieces of a source can lie beyond each other's half-power point.
    if not alike.max() > (SAME_BEAM**2 if is_spare else SAME_BEAM):
        is_flank = is_spare and may_flank_one(search, fit, k, search.num_sources > 0)
        return PIECE_OR_SOURCE if is_flank else SOURCE
    verdict = _pair_verdict(search, fit, k, alike, is_slight)
    if verdict != SOURCE or alike.max() <= SAME_BEAM:
        return verdict
    if block == SIGNAL and not is_exact and not _is_isolated(search, fit, k):
        return PIECE
    # More than were asked for, or three in one beam, are likelier one extended source.
    is_crowd = search.num_sources > 0 or (alike > SAME_BEAM).sum() > 1
    return PIECE if is_crowd and is_spare else SOURCE


@helper
def verdict_on(search: Search, fit: Fit, evidence: Evidence, k: int, is_exact: bool) -> int:
    """What source k is, given the others. The tests are against noise, against a taper of another
    source, and against the errors in its own signal."""
    count, is_owed = len(fit.rays), _is_owed(search, evidence, k)
    least = threshold_for(search, count)
    in_signal = evidence.signal[k] > least or is_owed
    block = SIGNAL if in_signal and evidence.remainder[k] <= least else REMAINDER
    if not (in_signal or max(evidence.remainder[k], evidence.pooled[k]) > least):
        return NOISE
    is_ideal = is_exact and has_white_floor(search)
    is_extra = count > max(search.num_sources, rank_of(search)) and search.num_sources > 0
    if block == SIGNAL and is_extra and not is_ideal:
        # The fit of as many as were asked for comes first, unless more leave only noise.
        return MODEL_ERROR
    sharpness = search.views[0].sensor.lattice.sharpness
    is_faint = block == REMAINDER and not has_white_floor(search)
    # A turn of θ radians rms leaves the coherence exp(−θ²).
    turn = beams_apart(sharpness, fit.rays[k:], without(fit.rays, k)) if is_faint else np.inf
    if np.exp(-(turn**2)) > SAME_BEAM:
        # A background raises all the beams around a faint source, and such a pair can turn to any.
        return PIECE
    verdict = _verdict_in_beam(search, fit, evidence, k, block, is_exact)
    if verdict != SOURCE or block == REMAINDER:
        return verdict
    # The evidence holds the others still, which flatters a source that they lean away from.
    is_marginal = evidence.signal[k] < NEAR_LIMIT * least and not is_owed
    if is_marginal and not refit_without(search, fit, k)[3]:
        return NOISE
    return SOURCE if evidence.explained[k] > max(evidence.model_error[k], 0) else MODEL_ERROR


@helper
def worst_verdict(search: Search, step: str, fit: Fit, is_exact: bool) -> int:
    """Of all the sources in a fit: `SOURCE` if each stands, and `PIECE` or more if any is one."""
    evidence, worst = evidence_of(search, fit), SOURCE
    for k in range(len(fit.rays)):
        verdict = verdict_on(search, fit, evidence, k, is_exact)
        log_verdict(search, step, fit, evidence, k, verdict)
        worst = max(worst, verdict)
    return worst

"""The verdict on a fitted source: is it noise, model error or a piece of another?"""

import numpy as np

from .._types import Complexes, Floats
from ..kernels.algebra import (
    columns_of,
    cross,
    energy,
    side_by_side,
    span_of,
    times,
)
from ..kernels.compile import helper
from ..kernels.lattice import beams_apart
from ..kernels.manifold import at_elements, mixed, tapered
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
from .evidence import Evidence, evidence_of, threshold, threshold_for
from .fit import (
    coherences,
    dual_basis,
    fit_to,
    log_ratio,
    replaced,
    targets_of,
    unit_columns,
    wave_energies,
    without,
)
from .log import log_verdict
from .motion import is_piece_of_path
from .views import REMAINDER, SIGNAL, Search, View, has_few_snapshots, rank_of

# A verdict: the source stands, or what it is taken for instead.
SOURCE, NOISE, MODEL_ERROR, PIECE, PIECE_OR_SOURCE, PIECE_OF_PATH = range(6)


@helper
def _neighbourhood(view: View, ray: Floats, span: Complexes) -> Complexes:
    """An orthonormal basis of the beams around one ray, outside `span`."""
    manifold = view.sensor.manifold
    steering = at_elements(manifold, ray, False)
    tapers = tapered(manifold.elements, steering, ray, manifold.dimensions)
    # In one pass with `span`, so that a taper that adds nothing on a few rows comes out as zeros.
    both = span_of(side_by_side(span, mixed(manifold.mixing, tapers, True)))
    return columns_of(both, span.shape[1], both.shape[1])


@helper
def _is_isolated(search: Search, fit: Fit, k: int) -> bool:
    """Cell-averaging CFAR in the signal block: a point source leaves nothing in the beams around
    it, where a piece of an extended source leaves as much as it takes."""
    own = around = 0.0
    for v in range(len(search.views)):
        view, responses = search.views[v], fit.responses[v]
        beams = _neighbourhood(view, fit.rays[k : k + 1], span_of(responses))
        own += energy(cross(view.basis, unit_columns(columns_of(dual_basis(responses), k, k + 1))))
        around += energy(cross(view.basis, beams)) - energy(beams) * view.leaks.sum() / view.rows
    return own > ISOLATION * around


@helper
def refit_without(search: Search, fit: Fit, k: int) -> tuple[list[Complexes], Fit, float, bool]:
    """The targets, the others' fit once they are free to move, what source k then gains, and
    whether that is more than noise."""
    targets, columns = targets_of(search, fit.responses, False), 0.0
    fewer = fit_to(search, targets, without(fit.rays, k), 8)
    # The cost is infinite where two of the others have run together, which is no fault of k.
    gain = fewer.cost - fit_to(search, targets, fit.rays, 0).cost if fewer.cost < np.inf else np.inf
    for target in targets:
        columns += target.shape[1]
    passes = gain == np.inf or log_ratio(gain, columns) > threshold_for(search, len(fit.rays))
    return targets, fewer, gain, passes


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
        beams = _neighbourhood(search.views[v], rays[k : k + 1], span_of(bare.responses[v]))
        cost, size = cost - energy(cross(beams, signature)), size + energy(beams)
    return cost, size


@helper
def _cancellation(search: Search, fit: Fit, j: int, k: int) -> float:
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
def _most_cancellation(search: Search, fit: Fit, beats_taper: bool) -> float:
    """Twins that cancel make a derivative of the wave, which is a taper. Those that beat one by
    far stand, unless they cancel more finely than any array is known."""
    if beats_taper:
        return LEAST_MODEL_ERROR**-2
    return 1.0 if len(fit.rays) > search.num_sources else CLIFF


@helper
def _pair_verdict(search: Search, fit: Fit, k: int, partner: int, is_slight: bool) -> int:
    """One source before two: whether source k does better than its partner would with a taper."""
    targets, fewer, pair_gain, passes = refit_without(search, fit, k)
    if not passes or pair_gain == np.inf:
        return SOURCE if passes else PIECE
    pair_cost, at = fewer.cost - pair_gain, partner - (partner > k)
    # The others stay where the pair has them. Beside a bare wave, they lean towards its taper.
    merged = replaced(without(fit.rays, k), at, fewer.rays[at : at + 1])
    taper_cost, taper_size = _with_taper(search, targets, merged, at)
    if log_ratio(pair_cost - taper_cost, taper_size) > -np.log(FALSE_ALARM):
        return PIECE
    alone = sum([wave_energies(targets[v], fewer.responses[v])[at] for v in range(len(targets))])
    # A faint gain in the partner's own signal is what the least model error would give too.
    is_faint = pair_gain < LEAST_MODEL_ERROR**2 * alone
    # On a line, a second source has more free numbers than a taper, and often wins by a little.
    is_tied = taper_cost < pair_cost + TIE
    # Above a background, the model is too rough to tell any cancelling pair from a taper.
    is_rough = search.views[0].eigen.background > 0
    beats_taper = not (is_rough or is_faint or is_tied or taper_cost < 2 * pair_cost)
    are_twins = is_rough or _coherences_with(fit, k).max() > TWINS
    if are_twins and _cancellation(search, fit, k, partner) > _most_cancellation(
        search, fit, beats_taper
    ):
        # A taper leaves a source where it is.
        has_stayed = coherences(fewer.responses[0], fit.responses[0])[at, k] > TWINS
        return PIECE if is_rough or has_stayed else PIECE_OR_SOURCE
    is_mostly_taper = 2 * (fewer.cost - taper_cost) > pair_gain
    if not (is_tied or (is_faint and is_mostly_taper)) or len(fit.rays) <= search.num_sources:
        return SOURCE
    return PIECE if is_slight and is_tied else PIECE_OR_SOURCE


@helper
def _coherences_with(fit: Fit, k: int) -> Floats:
    """Between source k's response and each other's."""
    total = np.zeros(len(fit.rays))
    for responses in fit.responses:
        total += coherences(columns_of(responses, k, k + 1), responses)[0] / len(fit.responses)
    total[k] = 0
    return total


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
    alike = _coherences_with(fit, k)
    # A slight taper, spread or drift gives pieces with little energy, which need no doubt.
    is_slight = 0 < evidence.strength[k] < LEAST_MODEL_ERROR**2
    is_spare = len(alike) > search.num_sources
    if is_spare and is_piece_of_path(search, fit, k):
        return PIECE if is_slight else PIECE_OF_PATH
    # On an imperfect array, the pieces of a source can lie beyond each other's half-power point.
    # A few snapshots with no signal block have no test of fit that could rule that out.
    may_be_imperfect = not is_exact or (has_few_snapshots(search) and rank_of(search) == 0)
    if not alike.max() > (SAME_BEAM**2 if is_spare and may_be_imperfect else SAME_BEAM):
        return SOURCE
    verdict = _pair_verdict(search, fit, k, alike.argmax(), is_slight)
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
    is_ideal = is_exact and search.views[0].eigen.background == 0
    is_extra = count > max(search.num_sources, rank_of(search)) and search.num_sources > 0
    if block == SIGNAL and is_extra and not is_ideal:
        # The fit of as many as were asked for comes first, unless more leave only noise.
        return MODEL_ERROR
    sharpness = search.views[0].sensor.lattice.sharpness
    is_faint = block == REMAINDER and search.views[0].eigen.background > 0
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

"""Adding sources: greedy insertion, and alternating projection.

The insertion is that of RAP-MUSIC (Mosher and Leahy, 1999), and the alternating projection that of
Ziskind and Wax (1988).
"""

import numpy as np

from .._types import Floats
from ..kernels.algebra import span_of
from ..kernels.compile import helper
from ..kernels.lattice import MAIN_LOBE, beams_apart
from ..kernels.refine import Fit
from ..thresholds import (
    EXPECTED_FALSE_ALARM,
    FALSE_ALARM,
    FALSE_HINT,
    LATTICE_LOSS,
    MASKED_SHARE,
    NEAR_LIMIT,
    RULED_OUT,
)
from .candidates import Candidates, candidates_in
from .detection import NOISE, PIECE, SOURCE, verdict_on
from .diagnostics import has_much_left
from .evidence import evidence_of, is_hint, threshold, threshold_for
from .fit import MOST_STEPS, fitted, is_exact, joined, log_likelihood, log_ratio, without
from .log import log_verdict
from .neighbours import least_gap
from .pairs import best_split, may_split_otherwise
from .views import (
    REMAINDER,
    SIGNAL,
    Search,
    has_few_rows,
    has_few_snapshots,
    misses_faint_eigenvector,
    rank_of,
    remainder_freedom,
    remainder_left,
)

_MOST_ADDED = 32
# Refused candidates in a row, after which the search stops.
_PATIENCE = 2
TRIAL_STEPS = 5
_MOST_TRIALS = 4
# Seeking each source anew after each insertion takes work that grows as K⁴.
MOST_SOUGHT_ANEW = 8


@helper
def _inserted(search: Search, rays: Floats, starts: Floats) -> Fit:
    """The likeliest fit of `rays` and one of `starts`."""
    best, highest = joined(rays, starts[:1]), -np.inf
    for k in range(min(len(starts), _MOST_TRIALS) if len(starts) > 1 else 0):
        trial = fitted(search, joined(rays, starts[k : k + 1]), TRIAL_STEPS)
        likelihood = log_likelihood(search, trial)
        if likelihood > highest:
            best, highest = trial.rays, likelihood
    return fitted(search, best, MOST_STEPS)


@helper
def alternated(search: Search, fit: Fit, block: int) -> Fit:
    """Take out each source in turn, and look for it anew."""
    highest = log_likelihood(search, fit)
    for k in range(len(fit.rays) - 1, -1, -1):
        others = fitted(search, without(fit.rays, k), 1)
        starts = candidates_in(search, others, block).rays
        if len(starts) and others.cost < np.inf:
            moved = _inserted(search, others.rays, starts)
            likelihood = log_likelihood(search, moved)
            if likelihood > highest + 1:
                fit, highest = moved, likelihood
    return fit


@helper
def _is_promising(search: Search, found: Candidates, fit: Fit) -> bool:
    """Whether the best peak could pass the test against noise, judged before any fit."""
    if found.prominence < threshold(search, 1.0):
        # The background's own scan would have a peak as high.
        return False
    loss, least = LATTICE_LOSS, threshold_for(search, len(fit.rays) + 1)
    if not search.num_sources:
        # The scan holds the sources still, so it underrates a peak beside one of them.
        apart = beams_apart(search.views[0].sensor.lattice.sharpness, found.rays, fit.rays)
        if has_few_snapshots(search) or apart < MAIN_LOBE:
            return True
        loss, least = LATTICE_LOSS / 2, threshold(search, FALSE_HINT)
    excess = (found.gain - found.expected) / (1 - loss)
    return log_ratio(found.expected + excess, found.expected) > least


@helper
def _explains_faint_eigenvectors(search: Search, fit: Fit) -> bool:
    """Whether those between the edge of the noise and the firm ones have found their sources."""
    for v in range(len(search.views)):
        if misses_faint_eigenvector(search.views[v], span_of(fit.responses[v])):
            return False
    return True


@helper
def _may_be_on_a_skirt(search: Search, fit: Fit) -> bool:
    """A weak source in a strong one's main lobe has no peak of MUSIC, and is started on the skirt.

    Its eigenvector then stays unexplained, or is too faint to show it.
    """
    count = len(fit.rays)
    has_faint = rank_of(search) < count <= search.views[0].eigen.rank
    # On a few rows all places are that near, and nearness is no sign of anything.
    is_telling = has_faint and not has_few_rows(search, count)
    is_near = is_telling and least_gap(search, fit.rays) < 2 * MAIN_LOBE
    return is_near or not _explains_faint_eigenvectors(search, fit)


@helper
def is_poorly_explained(search: Search, fit: Fit) -> bool:
    """Whether most views have so much left that a further source could account for it."""
    votes = 0
    for v in range(len(search.views)):
        votes += has_much_left(search.views[v], span_of(fit.responses[v]))
    return 2 * votes > len(search.views)


@helper
def _is_floor_exhausted(search: Search, fit: Fit) -> bool:
    """Whether all that stands above a rough floor has its source.

    Noise that neighbours share gathers in some beams, and can raise those to the floor's edge.
    """
    eigen, count = search.views[0].eigen, len(fit.rays)
    is_rough = len(search.views) == 1 and eigen.apparent_snapshots < eigen.snapshots
    has_all = count >= max(search.num_sources, eigen.rank)
    return is_rough and has_all and _explains_faint_eigenvectors(search, fit)


@helper
def with_insertions(search: Search, fit: Fit, block: int) -> tuple[Fit, bool, bool]:
    """Insert candidates from one block for as long as they pass, and a little longer.

    Also says whether the last one, which is left out as noise, was a near call; and whether each
    one inserted was the only peak of its scan that could be the highest.
    """
    rows, is_short = int(search.views[0].rows), has_few_snapshots(search)
    least = max(rank_of(search), search.num_sources, len(fit.rays), 1)
    most = min(max(least, min(least + _MOST_ADDED, rows // 3)), rows - 1)
    if block == REMAINDER and _may_be_on_a_skirt(search, fit):
        fit = alternated(search, fit, block)
    misses, refused, is_clean, is_unrivalled = 0, 0, is_exact(search, fit), True
    while len(fit.rays) < most and misses < _PATIENCE:
        count = len(fit.rays)
        has_enough = 0 < search.num_sources <= count - refused
        has_enough = has_enough and (block == SIGNAL or _explains_faint_eigenvectors(search, fit))
        if has_enough and (is_clean or block == REMAINDER) and not is_short:
            break
        found = candidates_in(search, fit, block)
        if len(found.rays) == 0:
            break
        # Sources not yet found pass for errors, and mask the ones that are.
        is_promising = _is_promising(search, found, fit)
        is_masked = found.share > MASKED_SHARE and (is_short or not is_clean)
        if block == SIGNAL and not (is_clean or is_masked):
            # It would explain far less than the model error that it leaves, unless that is sources.
            is_masked = is_promising = is_promising and is_poorly_explained(search, fit)
        if not (is_promising or is_masked):
            break
        is_crowded = has_few_rows(search, count + 1)
        # On a large array, the highest peak that passes is a source, whatever the others are.
        is_sure = is_promising and not is_crowded and not 0 < search.num_sources == count + 1
        grown = _inserted(search, fit.rays, found.rays[:1] if is_sure else found.rays)
        if not grown.cost < np.inf:
            break
        if (is_short or not is_clean) and may_split_otherwise(search, grown):
            grown = best_split(search, grown, count)[0]
        before, was_clean = fit, is_clean
        fit, is_clean = grown, is_exact(search, grown)
        may_be_astray = not is_clean if block == SIGNAL else rank_of(search) == 0
        # After several refusals the search is only following errors.
        if 0 < count < MOST_SOUGHT_ANEW and is_crowded and may_be_astray and refused <= _PATIENCE:
            fit = alternated(search, fit, block)
            is_clean = is_exact(search, fit)
        evidence = evidence_of(search, fit)
        verdict = verdict_on(search, fit, evidence, count, is_clean)
        log_verdict(search, "insertion", fit, evidence, count, verdict)
        may_be_floor = block == REMAINDER and _is_floor_exhausted(search, before)
        if (verdict == NOISE and not is_masked) or may_be_floor:
            return before, is_hint(search, evidence, count), is_unrivalled
        least_needed = min(evidence.remainder[count], threshold_for(search, count + 1))
        is_elsewhere = block == SIGNAL and evidence.signal[count] < least_needed
        if is_elsewhere and was_clean:
            # This may be only its side lobe. The scan of the remainder will find its peak.
            return before, False, is_unrivalled
        is_unrivalled = is_unrivalled and len(found.rays) == 1
        is_notable = max(evidence.signal[count], evidence.remainder[count]) > threshold(search, 1.0)
        is_progress = verdict == SOURCE or (verdict < PIECE and is_masked and is_notable)
        misses = 0 if is_progress else misses + 1
        refused += verdict != SOURCE
    return fit, False, is_unrivalled


@helper
def may_hide_source(search: Search, fit: Fit) -> bool:
    """Whether a source within `RULED_OUT` of the strongest could go undetected."""
    if not is_exact(search, fit):
        return True
    least = threshold(search, EXPECTED_FALSE_ALARM)
    for v in range(len(search.views)):
        view, span = search.views[v], span_of(fit.responses[v])
        if view.remainder > 0:
            variance = remainder_left(view, span) / remainder_freedom(view, len(fit.rays))
            limit = variance * (least + np.sqrt(2 * least * view.eigen.remainder_snapshots))
            if limit > RULED_OUT * view.eigen.values[0]:
                return True
    return False


@helper
def _likeliest_in(search: Search, fit: Fit, block: int) -> tuple[Fit, float]:
    """The best fit with one more source from a block, and its evidence.

    A piece of another source is set aside, and the scan looks past it.
    """
    best, highest, scanned, k = fit, -np.inf, fit, len(fit.rays)
    # The signal block alone speaks for a place only where it holds more than noise.
    may_be_echo = not is_exact(search, fit)
    for _ in range(_PATIENCE + 1):
        starts = candidates_in(search, scanned, block).rays
        for start in range(min(len(starts), _MOST_TRIALS)):
            trial = fitted(search, joined(fit.rays, starts[start : start + 1]), MOST_STEPS)
            evidence = evidence_of(search, trial)
            support = max(evidence.pooled[k], evidence.signal[k] * may_be_echo)
            is_better = trial.cost < np.inf and support > highest
            if is_better and verdict_on(search, trial, evidence, k, False) != PIECE:
                best, highest = trial, support
        if len(starts) == 0 or highest > -np.inf:
            break
        scanned = fitted(search, joined(scanned.rays, starts[:1]), TRIAL_STEPS)
    return best, highest


@helper
def likeliest_further(search: Search, fit: Fit) -> tuple[Fit, float]:
    """From either block."""
    best, highest = fit, -np.inf
    for block in range(2):
        trial, support = _likeliest_in(search, fit, block)
        if support > highest:
            best, highest = trial, support
    return best, highest


@helper
def may_be_background(search: Search, fit: Fit) -> bool:
    """Whether the weakest source has little more evidence than it needs, or than the next place."""
    evidence, rival = evidence_of(search, fit), _likeliest_in(search, fit, REMAINDER)[1]
    least = NEAR_LIMIT * max(rival, threshold(search, FALSE_ALARM))
    return np.maximum(evidence.signal, evidence.remainder).min() < least


@helper
def completed(search: Search, fit: Fit) -> Fit:
    """With the likeliest places for the rest of `num_sources`, unless the data rules them out."""
    while len(fit.rays) < search.num_sources and may_hide_source(search, fit):
        fit, support = likeliest_further(search, fit)
        if support == -np.inf:
            break
    return fit

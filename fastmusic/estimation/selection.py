"""Which sources there are: greedy insertion, alternating projection and backward elimination.

The insertion is that of RAP-MUSIC (Mosher and Leahy, 1999), and the alternating projection that of
Ziskind and Wax (1988).
"""

import logging
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats
from ..kernels.algebra import column_energies, cross, first_columns, span_of
from ..kernels.compile import compiled_as, helper
from ..kernels.refine import Fit
from ..subspace.eigen import leaks_of
from ..thresholds import (
    CLIFF,
    EXPECTED_FALSE_ALARM,
    LATTICE_LOSS,
    LEAST_EXPLAINED,
    LEAST_MODEL_ERROR,
    LEAST_OF_ANY,
    MASKED_SHARE,
    RIVAL,
    RULED_OUT,
)
from .detection import (
    MODEL_ERROR,
    NOISE,
    PIECE,
    PIECE_OR_SOURCE,
    SOURCE,
    Evidence,
    evidence_of,
    threshold,
    threshold_for,
    verdict_on,
)
from .diagnostics import has_much_left, stands_clear
from .fit import (
    MOST_STEPS,
    fit_to,
    fitted,
    is_exact,
    joined,
    log_likelihood,
    log_ratio,
    responses_at,
    targets_of,
    without,
)
from .scan import Candidates, candidates_in, music_peaks
from .views import (
    REMAINDER,
    SIGNAL,
    Search,
    has_few_snapshots,
    rank_of,
    remainder_freedom,
    remainder_left,
    signal_only,
    without_clutter,
)

logger = logging.getLogger("fastmusic.estimation")

_MOST_ADDED = 32
# Refused candidates in a row, after which the search stops.
_PATIENCE = 2
_TRIAL_STEPS = 5
_MOST_TRIALS = 4
# With fewer rows for each source than this, side lobes can lead the greedy search astray.
_CROWDED_ROWS = 16
_VERDICTS = (
    "a source",
    "noise",
    "model error",
    "background or a side lobe",
    "a piece of another source",
    "a source or a piece of another",
)


class Selection(NamedTuple):
    fit: Fit
    # Whether a refused candidate may yet be a source.
    may_be_more: bool
    # Whether a source is kept though it failed its test.
    is_weak: bool
    # Whether the scan has already shown that no other place comes near the sources.
    is_unrivalled: bool
    # Whether the fit is weighted by the noise alone, and leaves nothing else.
    is_plain: bool


def _log_nothing(search: Any, step: Any, fit: Any, evidence: Any, k: Any, verdict: Any) -> None:
    pass


@compiled_as(_log_nothing)
def log_verdict(
    search: Search, step: str, fit: Fit, evidence: Evidence, k: int, verdict: int
) -> None:
    if logger.isEnabledFor(logging.DEBUG):
        logger.debug(
            "%s: source %d of %d, at the ray %s, is %s: log-likelihood ratio %.1f in the signal "
            "block and %.1f in the remainder, against %.1f; it explains %.3g beside a model error "
            "of %.3g",
            *(step, k + 1, len(fit.rays), fit.rays[k].round(4), _VERDICTS[verdict]),
            *(evidence.signal[k], evidence.remainder[k], threshold_for(search, len(fit.rays))),
            *(evidence.explained[k], evidence.model_error[k]),
        )


@helper
def _inserted(search: Search, rays: Floats, starts: Floats) -> Fit:
    """The likeliest fit of `rays` and one of `starts`."""
    best, highest = joined(rays, starts[:1]), -np.inf
    for k in range(min(len(starts), _MOST_TRIALS) if len(starts) > 1 else 0):
        trial = fitted(search, joined(rays, starts[k : k + 1]), _TRIAL_STEPS)
        likelihood = log_likelihood(search, trial)
        if likelihood > highest:
            best, highest = trial.rays, likelihood
    return fitted(search, best, MOST_STEPS)


@helper
def _alternated(search: Search, fit: Fit, block: int) -> Fit:
    """Take out each source in turn, and look for it anew."""
    highest = log_likelihood(search, fit)
    for k in range(len(fit.rays) - 1, -1, -1):
        others = fitted(search, without(fit.rays, k), 1)
        starts = candidates_in(search, others.responses, block).rays
        if len(starts) and others.cost < np.inf:
            moved = _inserted(search, others.rays, starts)
            likelihood = log_likelihood(search, moved)
            if likelihood > highest + 1:
                fit, highest = moved, likelihood
    return fit


@helper
def _is_promising(
    search: Search, found: Candidates, count: int, block: int, is_clean: bool
) -> bool:
    """Whether the best peak could pass as source number `count`, judged before any fit."""
    if block == SIGNAL and not is_clean and found.share < MASKED_SHARE:
        # It would explain far less than the model error that it leaves.
        return False
    if found.prominence < threshold(search, 1.0):
        # The background's own scan would have a peak as high.
        return False
    excess = (found.gain - found.expected) / (1 - LATTICE_LOSS / 2)
    return log_ratio(found.expected + excess, found.expected) > threshold_for(search, count)


@helper
def _explains_faint_eigenvectors(search: Search, fit: Fit) -> bool:
    """Whether those between the edge of the noise and the firm ones have found their sources."""
    for v in range(len(search.views)):
        eigen = search.views[v].eigen
        rank = min(eigen.rank, len(fit.rays))
        if eigen.firm < rank and eigen.background == 0 and not has_few_snapshots(search):
            vectors = first_columns(eigen.vectors, rank)
            shares = column_energies(cross(span_of(fit.responses[v]), vectors))
            if (shares / (1 - leaks_of(eigen, rank))).min() < LEAST_EXPLAINED:
                return False
    return True


@helper
def _is_crowded(search: Search, count: int) -> bool:
    first, last = search.views[0].sensor, search.views[-1].sensor
    # Over a wide band the side lobes move, and average out.
    change = abs(1 - last.manifold.scale / first.manifold.scale)
    patterns = min(1 + change * first.lattice.sharpness.max(), float(len(search.views)))
    return search.views[0].rows * patterns < _CROWDED_ROWS * count


@helper
def _grown(search: Search, fit: Fit, block: int) -> Fit:
    """Insert candidates from one block for as long as they pass, and a little longer."""
    rows, is_short = int(search.views[0].rows), has_few_snapshots(search)
    least = max(rank_of(search), search.num_sources, len(fit.rays), 1)
    most = min(max(least, min(least + _MOST_ADDED, rows // 3)), rows - 1)
    misses, refused, is_clean = 0, 0, is_exact(search, fit)
    while len(fit.rays) < most and misses < _PATIENCE:
        count = len(fit.rays)
        has_enough = 0 < search.num_sources <= count - refused
        has_enough = has_enough and (block == SIGNAL or _explains_faint_eigenvectors(search, fit))
        if has_enough and (is_clean or block == REMAINDER) and not is_short:
            break
        found = candidates_in(search, fit.responses, block)
        # Sources not yet found pass for errors, and mask the ones that are.
        is_hungry = block == SIGNAL and not is_clean and is_poorly_explained(search, fit)
        is_masked = found.share > MASKED_SHARE and (is_short or not is_clean)
        is_promising = _is_promising(search, found, count + 1, block, is_clean or is_hungry)
        if len(found.rays) == 0 or not (is_promising or is_masked or (count == 0 and is_hungry)):
            break
        is_crowded = _is_crowded(search, count + 1)
        # On a large array, the highest peak that passes is a source, whatever the others are.
        is_sure = is_promising and not is_crowded and not 0 < search.num_sources == count + 1
        grown = _inserted(search, fit.rays, found.rays[:1] if is_sure else found.rays)
        if not grown.cost < np.inf:
            break
        fit, is_clean = grown, is_exact(search, grown)
        if count and is_crowded and (not is_clean if block == SIGNAL else rank_of(search) == 0):
            fit = _alternated(search, fit, block)
            is_clean = is_exact(search, fit)
        evidence = evidence_of(search, fit)
        verdict = verdict_on(search, fit, evidence, count, is_clean)
        log_verdict(search, "insertion", fit, evidence, count, verdict)
        is_notable = max(evidence.signal[count], evidence.remainder[count]) > threshold(search, 1.0)
        is_progress = verdict == SOURCE or (verdict == MODEL_ERROR and is_hungry)
        is_progress = is_progress or (verdict == NOISE and is_masked and is_notable)
        misses = 0 if is_progress else misses + (1 if is_masked or verdict != NOISE else _PATIENCE)
        refused += verdict != SOURCE
    return fit


@helper
def _may_be_source(search: Search, evidence: Evidence, k: int, verdict: int) -> bool:
    """Whether a refusal is too near a call to pass in silence."""
    if verdict == NOISE:
        return evidence.signal[k] > threshold(search, EXPECTED_FALSE_ALARM)
    if verdict == MODEL_ERROR:
        return evidence.explained[k] > MASKED_SHARE * evidence.model_error[k]
    # A piece must hold more energy than a slight taper, spread or drift would give it.
    is_strong = evidence.strength[k] > LEAST_MODEL_ERROR**2 or evidence.strength.max() == 0
    has_eigenvector = evidence.explained[k] > LEAST_OF_ANY
    return is_strong and (verdict == PIECE_OR_SOURCE or (verdict == PIECE and has_eigenvector))


@helper
def _pruned(search: Search, fit: Fit, keeps_strongest: bool) -> Selection:
    """Drop the least supported source that fails, and refit, until none fails.

    One that was asked for and has an eigenvector of its own stays, as MUSIC would keep it.
    """
    may_be_more = is_weak = False
    while len(fit.rays):
        evidence, is_clean = evidence_of(search, fit), is_exact(search, fit)
        support, verdict, k = np.maximum(evidence.signal, evidence.remainder), SOURCE, 0
        strongest = evidence.strength.argmax() if keeps_strongest and rank_of(search) else -1
        is_weak = False
        while verdict == SOURCE and support.min() < np.inf:
            k = support.argmin()
            verdict, support[k] = verdict_on(search, fit, evidence, k, is_clean), np.inf
            log_verdict(search, "elimination", fit, evidence, k, verdict)
            is_asked_for = rank_of(search) <= search.num_sources and 2 * evidence.explained[k] > 1
            if verdict != SOURCE and (k == strongest or (is_asked_for and verdict < PIECE)):
                is_weak, verdict = True, SOURCE
        if verdict == SOURCE:
            break
        may_be_more |= _may_be_source(search, evidence, k, verdict)
        fit = fitted(search, without(fit.rays, k), MOST_STEPS)
    return Selection(fit, may_be_more, is_weak, False, False)


@helper
def _usual_rank(search: Search) -> int:
    """The rank that most views reach, of those that have any."""
    rank = some = 0
    while True:
        votes = 0
        for view in search.views:
            votes += view.eigen.rank > rank
        some = max(some, votes)
        if 2 * votes <= some:
            return rank
        rank += 1


@helper
def first_guess(search: Search, starts: Floats) -> Selection:
    """The peaks of the MUSIC spectrum, or `starts`, fitted together; less those that fail."""
    rank, count, is_unrivalled = rank_of(search), _usual_rank(search), False
    count = min(count, search.num_sources) if search.num_sources else count
    if len(starts) == 0 and count:
        starts, heights = music_peaks(search, count)
        is_unrivalled = len(heights) > count and heights[count] < RIVAL * heights[count - 1]
    if len(starts) <= rank:
        search = signal_only(search)
    if 0 < len(starts) == rank:
        # With each eigenvector weighted by its noise alone, a plain scene ends here.
        targets = targets_of(search, responses_at(search, starts[:0]), True)
        fit = fit_to(search, targets, starts, _TRIAL_STEPS)
        if fit.cost < np.inf and is_exact(search, fit):
            return Selection(fit, False, False, is_unrivalled, fit.has_converged)
    fit = fitted(search, starts, MOST_STEPS)
    if not fit.cost < np.inf:
        fit = fitted(search, starts[:0], 1)
    if 1 < len(fit.rays) <= rank and _is_crowded(search, rank) and not is_exact(search, fit):
        fit, is_unrivalled = _alternated(search, fit, SIGNAL), False
    pruned = _pruned(search, fit, False)
    is_unrivalled = is_unrivalled and len(pruned.fit.rays) == count
    return Selection(pruned.fit, False, pruned.is_weak, is_unrivalled, False)


def reconsidered(search: Search, selection: Selection) -> Selection:
    """The same sources, fitted and tested again in other views."""
    rays = selection.fit.rays
    search = signal_only(search) if len(rays) <= rank_of(search) else search
    pruned = _pruned(search, fitted(search, rays, MOST_STEPS), True)
    is_whole = len(pruned.fit.rays) == len(rays)
    return pruned._replace(is_unrivalled=selection.is_unrivalled and is_whole)


@helper
def opening(search: Search, starts: Floats) -> tuple[Search, Selection]:
    """The first guess. What may be clutter stays signal only if point sources explain it."""
    guarded, has_clutter = without_clutter(search)
    if not has_clutter:
        return search, first_guess(search, starts)
    if search.views[0].eigen.background == 0:
        selection = from_signal(search, first_guess(search, starts))
        if is_exact(search, selection.fit):
            return search, selection
    return guarded, first_guess(guarded, starts)


@helper
def is_settled(search: Search, selection: Selection) -> bool:
    """Whether the sources asked for are all found, and leave only noise."""
    is_complete = 0 < search.num_sources <= len(selection.fit.rays)
    return selection.is_plain and is_complete and not has_few_snapshots(search)


@helper
def from_signal(search: Search, guess: Selection) -> Selection:
    """The sources of the signal block."""
    count, rank = len(guess.fit.rays), rank_of(search)
    # Where each of many views leaves only noise, a scan of them all is not worth its time.
    if rank == 0 or (guess.is_plain and len(search.views) > 1):
        return guess
    return _extended(search if count > rank else signal_only(search), guess, SIGNAL)


@helper
def from_remainder(search: Search, selection: Selection) -> Selection:
    """With the sources that raise no firm eigenvalue: weak ones, or any in very few snapshots."""
    fit = selection.fit
    for v in range(len(search.views)):
        view = search.views[v]
        # Far below the sources, a floor that is not white is their own reverberation.
        is_clutter = view.eigen.background > 0 and stands_clear(view, fit.responses[v], CLIFF)
        if view.remainder > 0 and (not is_clutter or len(fit.rays) < search.num_sources):
            return _extended(search, selection, REMAINDER)
    return selection


@helper
def _extended(search: Search, selection: Selection, block: int) -> Selection:
    if is_settled(search, selection):
        return selection
    grown = _grown(search, selection.fit, block)
    if len(grown.rays) == len(selection.fit.rays):
        return selection
    pruned = _pruned(search, grown, True)
    is_unrivalled = selection.is_unrivalled and len(pruned.fit.rays) == len(selection.fit.rays)
    may_be_more = selection.may_be_more or pruned.may_be_more
    return Selection(pruned.fit, may_be_more, pruned.is_weak, is_unrivalled, False)


@helper
def is_poorly_explained(search: Search, fit: Fit) -> bool:
    """Whether most views have so much left that a further source could account for it."""
    votes = 0
    for v in range(len(search.views)):
        votes += has_much_left(search.views[v], span_of(fit.responses[v]))
    return 2 * votes > len(search.views)


@helper
def has_model_error(search: Search, selection: Selection) -> bool:
    """Whether each eigenvector has its source, and more than noise is still left."""
    fit = selection.fit
    if selection.is_plain or len(fit.rays) < rank_of(search):
        return False
    return not (is_exact(search, fit) or is_poorly_explained(search, fit))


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
def _likeliest_further(search: Search, fit: Fit, block: int) -> tuple[Fit, float]:
    """The best fit with one more source from a block, and its evidence.

    A piece of another source is set aside, and the scan looks past it.
    """
    best, highest, scanned, k = fit, -np.inf, fit, len(fit.rays)
    for _ in range(_PATIENCE + 1):
        starts = candidates_in(search, scanned.responses, block).rays
        for start in range(min(len(starts), _MOST_TRIALS)):
            trial = fitted(search, joined(fit.rays, starts[start : start + 1]), MOST_STEPS)
            evidence = evidence_of(search, trial)
            support = evidence.pooled[k]
            if evidence.signal[k] > threshold_for(search, k + 1):
                support = max(support, evidence.signal[k])
            is_better = trial.cost < np.inf and support > highest
            if is_better and verdict_on(search, trial, evidence, k, False) != PIECE:
                best, highest = trial, support
        if len(starts) == 0 or highest > -np.inf:
            break
        scanned = fitted(search, joined(scanned.rays, starts[:1]), _TRIAL_STEPS)
    return best, highest


@helper
def completed(search: Search, fit: Fit) -> Fit:
    """With the likeliest places for the rest of `num_sources`, unless the data rules them out."""
    while len(fit.rays) < search.num_sources and may_hide_source(search, fit):
        best, highest = fit, -np.inf
        for block in range(2):
            trial, support = _likeliest_further(search, fit, block)
            if support > highest:
                best, highest = trial, support
        if highest == -np.inf:
            break
        fit = best
    return fit

"""A wider search, for sources on a few rows that leave much unexplained.

A side lobe can then outrank a source until all the others are in the fit. So several partial
answers are grown at once, which is the M-algorithm.
"""

import numpy as np

from .._types import Complexes, Floats
from ..kernels.algebra import outside, scaled, span_of
from ..kernels.lattice import beams_apart
from ..kernels.refine import Fit
from ..thresholds import CLIFF, LEAST_MODEL_ERROR, TIE
from .detection import PIECE, SOURCE, verdict_on
from .diagnostics import AMBIGUOUS
from .elimination import Selection
from .evidence import evidence_of
from .fit import fit_to, joined
from .insertion import TRIAL_STEPS, completed, is_poorly_explained
from .log import logger
from .scan import add_projection_map, blank_map, peaks_of
from .views import Search, View, has_few_rows, misfits

# The partial answers that are kept, and the peaks that are tried for each.
_BRANCHES = 8
_MOST_SOURCES = 8


def _relative_values(view: View) -> Floats:
    return view.eigen.values[: len(view.leaks)] / view.eigen.values[0]


def _log_likelihood(view: View, fit: Fit) -> float:
    """Of the signal block, where the strongest source's errors reach into every eigenvector."""
    floors = LEAST_MODEL_ERROR**2 / _relative_values(view)
    return -view.rows * float(np.log(misfits(view, span_of(fit.responses[0])) + floors).sum())


def _target(view: View, fit: Fit) -> Complexes:
    """Eigenvectors far below the first may be reverberation, so they count by their power."""
    weights = 1 / (CLIFF + 1 / _relative_values(view))
    level = weights @ misfits(view, span_of(fit.responses[0])) / view.rows
    return scaled(view.basis, np.sqrt(weights / level))


def _extensions(search: Search, target: Complexes, fit: Fit) -> list[Fit]:
    sensor, span = search.views[0].sensor, span_of(fit.responses[0])
    scores = blank_map(sensor)
    add_projection_map(scores, sensor, outside(span, target), span)
    peaks = peaks_of(sensor, scores, _BRANCHES)[0]
    return [fit_to(search, [target], joined(fit.rays, peak[None]), TRIAL_STEPS) for peak in peaks]


def _distinct(view: View, fits: list[Fit]) -> list[Fit]:
    """The first fits that each have a source outside the main lobes of every earlier one."""
    sharpness, kept = view.sensor.lattice.sharpness, list[Fit]()
    for fit in fits:
        is_new = all(
            any(beams_apart(sharpness, ray[None], earlier.rays) > 1 for ray in fit.rays)
            for earlier in kept
        )
        if is_new and len(kept) < _BRANCHES and fit.cost < np.inf:
            kept.append(fit)
    return kept


def _tree_search(search: Search, first: Fit) -> list[Fit]:
    """Answers with as many sources as the `first` has, the best one foremost."""
    target = _target(search.views[0], first)
    kept = [fit_to(search, [target], first.rays[:0], 0)]
    for _ in first.rays:
        grown = [longer for fit in kept for longer in _extensions(search, target, fit)]
        kept = _distinct(search.views[0], sorted(grown, key=lambda fit: fit.cost))
    return kept


def _worst_verdict(search: Search, fit: Fit) -> int:
    evidence = evidence_of(search, fit)
    return max(verdict_on(search, fit, evidence, k, False) for k in range(len(fit.rays)))


def searched_anew(search: Search, selection: Selection) -> Selection:
    """As many sources at likelier places, if there are any and none is a piece of another."""
    view, count = search.views[0], max(search.num_sources, len(selection.fit.rays))
    is_crowded = 1 < count <= _MOST_SOURCES and has_few_rows(search, count)
    if not (is_crowded and len(search.views) == 1 and is_poorly_explained(search, selection.fit)):
        return selection
    first = completed(search, selection.fit)
    others = _distinct(view, [first, *_tree_search(search, first)])[1:]
    gains = [_log_likelihood(view, other) - _log_likelihood(view, first) for other in others]
    if not others or gains[0] < -TIE or (verdict := _worst_verdict(search, others[0])) >= PIECE:
        return selection
    logger.debug("much is unexplained, and a wider search gains %.1f at other places", gains[0])
    if gains[0] <= 0:
        return selection._replace(doubts=selection.doubts | AMBIGUOUS)
    doubts = selection.doubts | AMBIGUOUS * (gains[0] < max([0, *gains[1:]]) + TIE)
    # They stay together: dropping a weak one would send the rest back to side lobes.
    return Selection(others[0], doubts, verdict != SOURCE, False, False)

"""The last local search: the sources against rival places, other splits and sparser answers."""

import numpy as np

from ..kernels.compile import helper
from ..kernels.refine import Fit
from ..thresholds import FALSE_ALARM
from .diagnostics import AMBIGUOUS
from .elimination import after_elimination
from .evidence import threshold
from .fit import MOST_STEPS, fit_to, fitted, targets_of, without
from .insertion import MOST_SOUGHT_ANEW, TRIAL_STEPS
from .pairs import best_split, may_split_otherwise
from .rivals import against_rivals
from .views import Search


@helper
def _has_spare(search: Search, fit: Fit) -> bool:
    return len(fit.rays) > max(search.num_sources, 1)


@helper
def _sparser(search: Search, fit: Fit) -> tuple[Fit, bool]:
    """A tied `fit` less a source, if the others make up for it at rival places; and whether that is
    tied too. On an L, three corners of a rectangle can do the work of the true two."""
    targets = targets_of(search, fit.responses, False)
    most = fit_to(search, targets, fit.rays, 0).cost + threshold(search, FALSE_ALARM)
    for k in range(len(fit.rays) if len(fit.rays) <= MOST_SOUGHT_ANEW else 0):
        fewer = fitted(search, without(fit.rays, k), MOST_STEPS)
        if fewer.cost < np.inf:
            fewer, is_tied = against_rivals(search, fewer)
            if fit_to(search, targets, fewer.rays, TRIAL_STEPS).cost < most:
                return fewer, is_tied
    return fit, True


@helper
def at_best_places(search: Search, first: Fit) -> tuple[Fit, int]:
    """The best fit near the `first`, and the doubts that the others raise."""
    fit, is_tied = against_rivals(search, first)
    if not may_split_otherwise(search, fit):
        return fit, AMBIGUOUS * is_tied
    if is_tied and _has_spare(search, fit):
        fit, is_tied = _sparser(search, fit)
    for k in range(1, len(fit.rays)):
        fit, is_open = best_split(search, fit, k)
        is_tied = is_tied or is_open
    if _has_spare(search, fit) and fit.cost != first.cost:
        # A spare source may only have taken up the errors of the worse places.
        pruned = after_elimination(search, fit, True)
        if len(pruned.fit.rays) >= search.num_sources:
            return pruned.fit, AMBIGUOUS * is_tied | pruned.doubts * (search.num_sources == 0)
    return fit, AMBIGUOUS * is_tied

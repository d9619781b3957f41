"""Which sources spread over the width of a band's bins, sought before that spread is taken out."""

import numpy as np

from .._types import Floats
from ..kernels.algebra import columns_of, outside, span_of
from ..kernels.lattice import beams_apart
from ..kernels.refine import Fit
from ..subspace.eigen import leaks_of
from ..thresholds import ECHO_COHERENCE, FALSE_ALARM
from .bin_width import edge_responses
from .candidates import candidates_in
from .evidence import evidence_of, threshold
from .findings import signals_in
from .fit import MOST_STEPS, fit_to, fitted, is_exact, joined, responses_at, targets_of, weight_for
from .selection import first_guess
from .views import SIGNAL, Search, highest_spread, strong_rank


def _widened(search: Search, fit: Fit, count: int) -> Fit:
    """With the spread of each of the first `count` sources as a further response."""
    rays, responses = fit.rays[:count], []
    for view, own in zip(search.views, fit.responses, strict=True):
        below, above = edge_responses(view.sensor, rays)
        responses.append(np.hstack([own, above - below]))
    return fit._replace(rays=joined(fit.rays, rays), responses=responses)


def _fitted_evenly(search: Search, rays: Floats) -> Floats:
    """With each bin's weak eigenvectors weighted alike, by the best fit among them.

    A weak source shares them with a spread, and only even weights keep that from pulling it. But
    an echo's wave does not lie among them.
    """
    responses = responses_at(search, rays)
    if np.triu(signals_in(search.views, responses)[2], 1).max() > ECHO_COHERENCE:
        return rays
    targets = targets_of(search, responses, False)
    for v, view in enumerate(search.views):
        first, last = strong_rank(view), view.eigen.rank
        if last > first + 1:
            weak = columns_of(view.eigen.vectors, first, last)
            left = np.linalg.norm(outside(span_of(responses[v]), weak), -2) ** 2
            weight = weight_for(max(left, leaks_of(view.eigen, last)[first]), view.rows - last)
            targets[v] = np.hstack([targets[v][:, :first], weak * np.sqrt(weight)])
    return fit_to(search, targets, rays, MOST_STEPS).rays


def _with_further(search: Search, fit: Fit) -> Floats:
    """The rays of `fit`, and of the weaker sources and echoes that no spread would explain."""
    rays, sharpness = fit.rays, search.views[0].sensor.lattice.sharpness
    while 2 * len(rays) + 1 < search.views[0].rows:
        count, wide = len(rays), _widened(search, fit, len(rays))
        if is_exact(search, wide):
            break
        start = candidates_in(search, wide, SIGNAL).rays[:1]
        fit = fitted(search, joined(rays, start), MOST_STEPS)
        if len(start) == 0 or beams_apart(sharpness, fit.rays[count:], fit.rays[:count]) < 1:
            break
        wide, least = _widened(search, fit, count), threshold(search, FALSE_ALARM)
        # On a few rows, the spreads leave the test of its evidence no freedom.
        if not (is_exact(search, wide) or evidence_of(search, wide).signal[count] > least):
            break
        rays = fit.rays
    return rays


def spreading_rays(search: Search) -> Floats:
    """The sources of the signal block, each in one piece.

    None are given if no spread could be seen, or if all that were asked for stand above any.
    """
    none = np.zeros((0, 4))
    white = [view for view in search.views if view.eigen.background == 0]
    ranks = [strong_rank(view) for view in white if highest_spread(view) > view.eigen.noise]
    count = int(np.median(ranks)) if ranks and 2 * len(white) > len(search.views) else 0
    if count == 0 or 0 < search.num_sources <= count:
        return none
    strong = first_guess(search._replace(num_sources=count), none).fit
    rays = _with_further(search, strong)
    return _fitted_evenly(search, rays) if len(rays) > len(strong.rays) else rays

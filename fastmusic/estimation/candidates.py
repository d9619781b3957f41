"""Where a further source might be: the peaks of what the fitted ones leave of a block."""

from typing import Any, NamedTuple

import numpy as np

from .._types import Complexes, Floats
from ..kernels.algebra import column_energies, cross, outside, scaled, side_by_side, span_of
from ..kernels.compile import helper
from ..kernels.manifold import carried_back, responses_to
from ..kernels.refine import Fit
from ..thresholds import LATTICE_LOSS, LEAST_OF_ANY
from .fit import joined, log_ratio, unit_columns
from .scan import add_projection_map, beam_powers, blank_map, peaks_of, sharpened
from .views import (
    SIGNAL,
    Search,
    Sensor,
    View,
    has_white_floor,
    misfits,
    rank_of,
    remainder_freedom,
    remainder_left,
    remainder_signals,
    with_views,
)

_MOST_PEAKS = 6
# Radians rms. Any small step gives the same direction: the derivative of the response.
_IN_LINE_STEP = 0.2


class Candidates(NamedTuple):
    """Places for a further source, the best first."""

    rays: Any
    # What the best one takes from the residual, in units of its level, and what noise would.
    gain: float
    expected: float
    # The same gain as a share of the residual of one signal.
    share: float
    # `log_ratio` of the scan's peak against the scan's own mean and spread.
    prominence: float


@helper
def _signal_residual(view: View, span: Complexes) -> Complexes:
    """What `span` leaves of the signal block, with entries of unit power."""
    weights = (view.rows - span.shape[1]) / misfits(view, span)
    return scaled(outside(span, view.basis), np.sqrt(weights))


@helper
def _remainder_variance(view: View, span: Complexes) -> float:
    return remainder_left(view, span) / remainder_freedom(view, span.shape[1])


@helper
def _residual(view: View, span: Complexes, block: int) -> tuple[Complexes, Complexes]:
    """What is left of a block, and an orthonormal basis of what was taken from it."""
    if block == SIGNAL:
        return _signal_residual(view, span), span
    taken = span_of(side_by_side(view.firm_vectors, span))
    rest = outside(taken, view.eigen.scanned)
    return scaled(rest, np.zeros(rest.shape[1]) + _remainder_variance(view, span) ** -0.5), taken


@helper
def _noise_gain(view: View, block: int) -> float:
    """The mean that noise gives `_residual_gains`, and the shape of their gamma distribution."""
    if block == SIGNAL:
        return float(len(view.leaks))
    return view.eigen.remainder_snapshots if view.remainder > 0 else 0.0


@helper
def _residual_gains(view: View, span: Complexes, probes: Complexes, block: int) -> Floats:
    """What each unit probe, orthogonal to `span`, takes from a block, in units of its level."""
    if block == SIGNAL:
        return column_energies(cross(_signal_residual(view, span), probes))
    sizes = column_energies(probes) / (column_energies(outside(view.firm_vectors, probes)) + 1e-300)
    return (
        sizes * column_energies(remainder_signals(view, probes)) / _remainder_variance(view, span)
    )


@helper
def _prominence(sensor: Sensor, scores: Floats) -> float:
    """CFAR over the whole scan, taken as gamma-distributed: the evidence for its highest peak."""
    cells = scores[:, 0, : sensor.lattice.depth * sensor.lattice.directions.shape[1]]
    mean = cells.sum() / cells.size + 1e-30
    # The mean absolute deviation, which a few peaks hardly move, is √(2/π) of the standard one.
    shape = 2 / np.pi * (mean / (np.abs(cells - mean).sum() / cells.size + 1e-6 * mean)) ** 2
    return log_ratio(shape * cells.max() / mean, shape)


@helper
def _peaks_of_residual(search: Search, spans: list[Complexes], block: int) -> tuple[Floats, float]:
    sensor = search.views[0].sensor
    total, columns = blank_map(sensor), spans[0]
    for v in range(len(spans) - 1, -1, -1):
        if _noise_gain(search.views[v], block) > 0:
            sensor = search.views[v].sensor
            columns, taken = _residual(search.views[v], spans[v], block)
            add_projection_map(total, sensor, columns, taken)
    rays, prominence = peaks_of(sensor, total, _MOST_PEAKS)[0], np.inf
    if block != SIGNAL and not has_white_floor(search):
        prominence = _prominence(search.views[0].sensor, total)
    lacks_norms = len(sensor.manifold.mixing.weights) > 0 and sensor.norms.size == 0
    if not lacks_norms and len(sensor.lattice.apertures) == 1:
        return rays, prominence
    columns = carried_back(sensor.balanced, columns)
    if lacks_norms:
        # A line of sight can then outshine every source, and the balanced link removes it.
        rays = joined(rays[:3], peaks_of(sensor, beam_powers(sensor, columns), 3)[0])
    for k in range(len(rays) if len(sensor.lattice.apertures) > 1 else 0):
        sharp = sharpened(sensor, columns, rays[k : k + 1])
        for part in range(4):
            rays[k, part] = sharp[0, part]
    return rays, prominence


@helper
def _least_explained(search: Search, spans: list[Complexes]) -> tuple[Search, list[Complexes]]:
    """The views with an eigenvector that lacks its source, which the others would drown; or all."""
    views, kept = search.views[:0], spans[:0]
    for v in range(len(spans)):
        view = search.views[v]
        if len(view.leaks) and (misfits(view, spans[v]) - view.leaks).max() > LEAST_OF_ANY:
            views.append(view)
            kept.append(spans[v])
    return (with_views(search, views), kept) if views else (search, spans)


@helper
def _in_line_with(search: Search, rays: Floats) -> Floats:
    """A place just before or behind each source. A second source there differs from the first by
    less than any point of the lattice does, so the scan cannot show it."""
    step = _IN_LINE_STEP / search.views[0].sensor.lattice.curving
    moved, middle = rays.copy(), search.prior.bounds[3].sum() / 2
    for k in range(len(moved)):
        moved[k, 3] += step if moved[k, 3] < middle else -step
    return moved


@helper
def candidates_in(search: Search, fit: Fit, block: int) -> Candidates:
    """The peaks of one block's residual that the lattice's coarseness leaves in the running."""
    spans = [span_of(columns) for columns in fit.responses]
    if sum([_noise_gain(view, block) for view in search.views]) == 0:
        return Candidates(np.zeros((0, 4)), 0.0, 0.0, 0.0, 0.0)
    if block == SIGNAL and len(spans) > 1:
        search, spans = _least_explained(search, spans)
    rays, prominence = _peaks_of_residual(search, spans, block)
    if block == SIGNAL and len(fit.rays) < rank_of(search):
        rays = joined(rays, _in_line_with(search, fit.rays))
    gains, expected, whole = np.zeros(len(rays)), 0.0, 0.0
    for v in range(len(spans)):
        view = search.views[v]
        if _noise_gain(view, block) > 0:
            probes = unit_columns(outside(spans[v], responses_to(view.sensor.manifold, rays)))
            gains += _residual_gains(view, spans[v], probes, block)
            expected += _noise_gain(view, block)
            columns = 1.0 if block == SIGNAL else _noise_gain(view, block)
            whole += (view.rows - spans[v].shape[1]) * columns
    chosen, best = rays[:0], gains.max() if len(rays) else 0.0
    for _ in range(len(rays)):
        k = gains.argmax()
        if gains[k] < best and gains[k] - expected < (1 - LATTICE_LOSS) * (best - expected):
            break
        chosen, gains[k] = joined(chosen, rays[k : k + 1]), -np.inf
    return Candidates(chosen, best, expected, best / max(whole, 1.0), prominence)

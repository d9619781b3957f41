"""Taking out of a band what the width of its bins adds to each strong source.

The frequencies in one bin give a source slightly different responses. In clean data that raises
further eigenvalues, which would pass for sources, or hide faint ones.
"""

from dataclasses import replace

import numpy as np

from .._types import Complexes, Floats
from ..kernels.algebra import column_energies, cross, outside, span_of
from ..kernels.manifold import Manifold, responses_to
from ..kernels.refine import no_prior, refine
from ..subspace.observation import Observation, row_energies
from ..thresholds import GAP, RULED_OUT, STRAY
from .fit import dual_basis
from .insertion import TRIAL_STEPS
from .selection import first_guess
from .views import Search, Sensor, View, manifold_at


def strong_rays(search: Search) -> Floats:
    """The sources that stand above any spread of the strongest.

    None are given if no spread could be seen, or if they are all that were asked for.
    """
    top, none = search.views[0].sensor, np.zeros((0, 4))
    share = min(GAP * (top.overlap.width * top.lattice.sharpness.max()) ** 2, 1 / GAP)
    white = [view.eigen for view in search.views if view.eigen.background == 0]
    spread = [eigen for eigen in white if share * eigen.values[0] > eigen.noise]
    counts = [np.count_nonzero(e.values[: e.firm] > share * e.values[0]) for e in spread]
    count = int(np.median(counts)) if counts and 2 * len(white) > len(search.views) else 0
    if count == 0 or 0 < search.num_sources <= count:
        return none
    return first_guess(search._replace(num_sources=count), none).fit.rays


def _off_centre(sensor: Sensor, widths: float) -> Manifold:
    """The manifold at so many rms widths above the bin's frequency."""
    return manifold_at(sensor, sensor.manifold.scale + widths * sensor.overlap.width)


def _spread(sensor: Sensor, rays: Floats) -> Complexes:
    """(rows, 2K): the responses at the outer nodes of a three-point Gauss-Hermite rule."""
    sides = [_off_centre(sensor, side * 3**0.5) for side in (-1, 1)]
    return np.hstack([responses_to(side, rays) for side in sides]) / 6**0.5


def _other_signals(seen: Observation, view: View, span: Complexes) -> Complexes:
    """(columns, any), orthonormal: those of the signal block that stand clear outside `span`."""
    eigen = view.eigen
    rest = outside(span, view.basis * np.sqrt(eigen.values[: eigen.firm]))
    vectors, roots, _ = np.linalg.svd(rest, full_matrices=False)
    are_clear = roots**2 > max(GAP * eigen.noise, RULED_OUT * eigen.values[0])
    return np.linalg.qr(seen.factor.conj().T @ vectors[:, are_clear])[0]


def without_spread(seen: Observation, view: View, rays: Floats) -> Observation:
    """With the directions of the spread drawn down to the noise, by no more than it can hold.

    What follows the signal of a fainter source stays, or that source's wave would be bent.
    """
    responses = responses_to(view.sensor.manifold, rays)
    span = span_of(responses)
    sizes = np.sqrt(column_energies(cross(seen.factor, dual_basis(responses))))
    spread = outside(span, _spread(view.sensor, rays) * np.tile(sizes, 2))
    directions = np.linalg.qr(spread)[0]
    others = _other_signals(seen, view, np.hstack([span, directions]))
    held = directions.conj().T @ seen.factor
    held -= held @ others @ others.conj().T
    energies, turn = np.linalg.eigh(held @ held.conj().T)
    directions, held = directions @ turn, turn.conj().T @ held
    # The ratio of the spread's energy to the source's is F-distributed.
    margin = np.exp(STRAY * np.sqrt(2 / view.eigen.snapshots))
    most = margin * row_energies(directions.conj().T @ spread)
    taken = np.clip(energies - view.eigen.noise, 0, most) / np.maximum(energies, view.eigen.noise)
    factor = seen.factor - (directions * (1 - np.sqrt(1 - taken))) @ held
    energy = float(row_energies(factor).sum())
    return replace(seen, factor=factor, energy=energy, noise_is_known=True, series=None)


def wander_of(search: Search, rays: Floats) -> Floats:
    """(K, 4, 4): the covariance that each ray gets from the chance centroid of its own signal.

    In T frames, that lies 1/√(2T) rms widths from the bin's frequency.
    """
    top, moved = search.views[0].sensor, rays.copy()
    for ray in moved[:, None]:
        target = responses_to(_off_centre(top, 1), ray) / top.overlap.width
        ray[:] = refine([top.manifold], [target], no_prior(), ray, TRIAL_STEPS, 0.0).rays
    shifts = (moved - rays) * top.manifold.scale
    weight = sum(2 * v.eigen.snapshots * v.sensor.manifold.scale**2 for v in search.views)
    return shifts[:, :, None] * shifts[:, None] * top.overlap.redundancy / weight

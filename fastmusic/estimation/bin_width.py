"""Taking out of a band what the width of its bins adds to each source.

The frequencies in one bin give a source slightly different responses. In clean data that spread
raises further eigenvalues, which would pass for sources, or hide faint ones. It has a signal of its
own, the source's derivative by frequency, and so does the late part of an echo.
"""

import numpy as np

from .._types import Complexes, Floats
from ..kernels.algebra import column_energies, cross, first_columns, outside, span_of
from ..kernels.lattice import MAIN_LOBE
from ..kernels.manifold import Manifold, responses_to
from ..kernels.refine import no_prior, refine
from ..subspace.observation import Observation
from ..thresholds import SIGMAS, STRAY
from .findings import signals_in
from .fit import dual_basis, responses_at, unit_columns, without
from .insertion import TRIAL_STEPS
from .neighbours import nearest_to
from .views import Search, Sensor, View, manifold_at, strong_rank


def _off_centre(sensor: Sensor, widths: float) -> Manifold:
    """The manifold at so many rms widths above the bin's frequency."""
    return manifold_at(sensor, sensor.manifold.scale + widths * sensor.overlap.width)


def edge_responses(sensor: Sensor, rays: Floats) -> list[Complexes]:
    """The responses at the outer nodes of a three-point Gauss-Hermite rule, each of weight 1/6."""
    return [responses_to(_off_centre(sensor, side * 3**0.5), rays) for side in (-1, 1)]


class _Spread:
    """What the width of one bin can add to its data, outside the sources' own responses."""

    def __init__(self, view: View, rays: Floats, responses: Complexes, signals: Complexes) -> None:
        sizes = np.sqrt(column_energies(signals) / 6)
        waves = np.hstack([edge * sizes for edge in edge_responses(view.sensor, rays)])
        self.waves = outside(span_of(responses), waves)
        self.directions = np.linalg.qr(self.waves)[0]
        self.signals, self.snapshots = unit_columns(signals), view.eigen.snapshots

    def _most(self, directions: Complexes, signals: Complexes) -> Floats:
        """The energy that it can put in each of some directions, with the matching row's signal.

        Its energy over a source's is F-distributed, and it follows that source only by chance.
        """
        below, above = np.hsplit(np.abs(directions.conj().T @ self.waves) ** 2, 2)
        margin = np.exp(SIGMAS * np.sqrt(2 / self.snapshots))
        shares = 1 - np.abs(signals @ self.signals) ** 2 + STRAY / self.snapshots
        # The spreads of a source and its echoes add in amplitude.
        return margin * np.sqrt((below + above) * shares).sum(axis=1) ** 2

    def excess(self, held: Complexes, noise: float) -> tuple[Complexes, Floats]:
        """The principal unit signals, as rows, of what the `directions` hold; and the share of
        each one's amplitude that is spread and not `noise`."""
        turn, roots, signals = np.linalg.svd(held, full_matrices=False)
        taken = np.clip(roots**2 - noise, 0, self._most(self.directions @ turn, signals))
        return signals, 1 - np.sqrt(1 - taken / np.maximum(roots**2, noise))


def without_spread(seen: Observation, view: View, rays: Floats) -> Observation:
    """With the spread of `rays` drawn down to the noise, by no more than it can hold."""
    responses, eigen, factor = responses_to(view.sensor.manifold, rays), view.eigen, seen.factor
    duals = dual_basis(responses)
    spread = _Spread(view, rays, responses, cross(factor, duals))
    # Its own signals go from all directions, since an array's errors scatter them.
    strong = span_of(cross(factor, first_columns(view.basis, strong_rank(view))))
    held = outside(strong, cross(factor, spread.directions)).conj().T
    signals, shares = spread.excess(held, eigen.noise)
    factor = factor - (factor @ signals.conj().T * shares) @ signals
    # What follows a source's signal bends its wave, even far below the noise of all snapshots.
    own = span_of(cross(factor, duals))
    held = spread.directions.conj().T @ factor @ own @ own.conj().T
    signals, shares = spread.excess(held, eigen.noise / eigen.snapshots)
    factor -= spread.directions @ (held @ signals.conj().T * shares) @ signals
    return seen.cleaned(factor)


def _wander(views: list[View], rays: Floats, powers: Floats) -> Floats:
    """(K, 4): the rms shift that each ray gets from the centroids of its own signal.

    In T frames, those lie 1/√(2T) rms widths from their bins' frequencies by chance. Where its
    `powers` change from bin to bin, as a tone's do, they lie up to 1/√2 widths away.
    """
    top, moved = views[0].sensor, rays.copy()
    for ray in moved[:, None]:
        target = responses_to(_off_centre(top, 1), ray) / top.overlap.width
        ray[:] = refine([top.manifold], [target], no_prior(), ray, TRIAL_STEPS, 0.0).rays
    steps = (np.diff(powers, axis=0) ** 2).sum(axis=0) / (2 * (powers**2).sum(axis=0))
    roughness = np.maximum(steps, 1 / views[0].eigen.snapshots)
    scales = np.array([view.sensor.manifold.scale for view in views])
    variances = top.overlap.redundancy * roughness / 2 * (scales**2 @ powers**2)
    widths = top.manifold.scale * np.sqrt(variances) / (scales**2 @ powers)
    return (moved - rays) * widths[:, None]


def _pull(search: Search, rays: Floats, responses: list[Complexes], powers: Floats) -> Floats:
    """(K, 4): how far the spread may draw each ray towards another in its main lobe.

    Where a share of what tells the two apart is spread, their gap can shrink by that share.
    """
    gaps = np.zeros_like(rays)
    for k in range(len(rays)):
        other, apart = nearest_to(search, rays[k:], without(rays, k))
        if apart < MAIN_LOBE:
            gaps[k] = without(rays, k)[other] - rays[k]
    if not gaps.any():
        return gaps
    spread, own = np.zeros((2, len(rays)))
    for view, columns, power in zip(search.views, responses, powers, strict=True):
        duals, (below, above) = dual_basis(columns), edge_responses(view.sensor, rays)
        spread += np.abs(cross(unit_columns(duals), above - below)) ** 2 @ power / 12
        own += power / column_energies(duals)
    return gaps * np.minimum(spread / own, 1)[:, None] / 2


def covariance_from_width(search: Search, rays: Floats) -> Floats:
    """(K, 4, 4): what the width of the bins adds to that of each ray."""
    responses = responses_at(search, rays)
    powers = signals_in(search.views, responses)[1]
    shifts = np.array([_wander(search.views, rays, powers), _pull(search, rays, responses, powers)])
    return np.einsum("ski,skj->kij", shifts, shifts)

"""Taking out of a band what the width of its bins adds to each source.

The frequencies in one bin give a source slightly different responses. In clean data that spread
raises further eigenvalues, which would pass for sources, or hide faint ones. It has a signal of its
own, the source's derivative by frequency, and so does the late part of an echo.
"""

from dataclasses import replace

import numpy as np

from .._types import Complexes, Floats
from ..kernels.algebra import column_energies, cross, first_columns, outside, span_of
from ..kernels.manifold import Manifold, responses_to
from ..kernels.refine import no_prior, refine
from ..subspace.observation import Observation, row_energies
from ..thresholds import GAP, SIGMAS, STRAY
from .findings import signals_in
from .fit import (
    dual_basis,
    responses_at,
    unit_columns,
)
from .insertion import TRIAL_STEPS
from .views import Search, Sensor, View, manifold_at


def _off_centre(sensor: Sensor, widths: float) -> Manifold:
    """The manifold at so many rms widths above the bin's frequency."""
    return manifold_at(sensor, sensor.manifold.scale + widths * sensor.overlap.width)


def edge_responses(sensor: Sensor, rays: Floats) -> list[Complexes]:
    """The responses at the outer nodes of a three-point Gauss-Hermite rule, each of weight 1/6."""
    return [responses_to(_off_centre(sensor, side * 3**0.5), rays) for side in (-1, 1)]


def highest_spread(view: View) -> float:
    """The eigenvalue that the spread of the strongest source could raise."""
    turn = view.sensor.overlap.width * view.sensor.lattice.sharpness.max()
    return float(min(GAP * turn**2, 1 / GAP) * view.eigen.values[0])


def strong_rank(view: View) -> int:
    return int(np.count_nonzero(view.eigen.values[: view.eigen.firm] > highest_spread(view)))


class _Spread:
    """What the width of one bin can add to its data, outside the sources' own responses."""

    def __init__(self, view: View, rays: Floats, responses: Complexes, signals: Complexes) -> None:
        sizes = np.tile(np.sqrt(column_energies(signals) / 6), 2)
        self.waves = outside(
            span_of(responses), np.hstack(edge_responses(view.sensor, rays)) * sizes
        )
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
    energy = float(row_energies(factor).sum())
    return replace(seen, factor=factor, energy=energy, noise_is_known=True, series=None)


def wander_of(search: Search, rays: Floats) -> Floats:
    """(K, 4, 4): the covariance that each ray gets from the centroids of its own signal.

    In T frames, those lie 1/√(2T) rms widths from their bins' frequencies by chance. Where its
    power changes from bin to bin, as a tone's does, they lie up to 1/√2 widths away.
    """
    top, moved = search.views[0].sensor, rays.copy()
    for ray in moved[:, None]:
        target = responses_to(_off_centre(top, 1), ray) / top.overlap.width
        ray[:] = refine([top.manifold], [target], no_prior(), ray, TRIAL_STEPS, 0.0).rays
    powers = signals_in(search.views, responses_at(search, rays))[1]
    steps = (np.diff(powers, axis=0) ** 2).sum(axis=0) / (2 * (powers**2).sum(axis=0))
    roughness = np.maximum(steps, 1 / search.views[0].eigen.snapshots)
    scales = np.array([view.sensor.manifold.scale for view in search.views])
    variances = top.overlap.redundancy * roughness / 2 * (scales**2 @ powers**2)
    shifts = (moved - rays).T * top.manifold.scale * np.sqrt(variances) / (scales**2 @ powers)
    return shifts.T[:, :, None] * shifts.T[:, None]

"""The decoupled search: peaks of direction, their ghosts, and the best distances along them."""

import itertools
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._types import Complexes, Floats, Indices
from ..arrays import PlanarArray
from ..grids import SphericalGrid
from ..kernels.ghosts import line_maxima, unfolded_peaks
from ..kernels.wavefront import Wavefront
from . import nodes, operations
from .angles import AngleGrid, doubled_spacing
from .direct import Projector
from .interpolation import TAIL
from .ridges import Peaks, one_per_ridge
from .volume import Volume

# Radians that a steering vector turns from one grid point to the next, below which float32 would
# see the top of a peak as flat.
_FLAT = 5e-3


def _usual_step(axis: Floats) -> float:
    """One that nine steps in ten exceed."""
    return float(np.quantile(np.abs(np.diff(axis)), 0.1)) if len(axis) > 1 else np.inf


def distance_shares(projector: Projector, volume: Volume, directions: Indices) -> Floats:
    """‖Uᴴa‖² / ‖a‖² along the distance axis, for each (azimuth, elevation) index."""
    azimuth, elevation, inverse_range = volume.axes
    rays = volume.rays(azimuth[directions[:, :1]], elevation[directions[:, 1:]], inverse_range)
    return projector.shares_at(rays)


class _DistanceNodes(NamedTuple):
    """Chebyshev nodes in inverse range."""

    inverse_ranges: Floats
    # (nodes, distances + 2): to the grid's distances, then to the series' last two terms.
    weights: Floats
    is_rough: bool


class DecoupledPlan:
    """All of the search on one array and grid that does not depend on the data."""

    def __init__(self, array: PlanarArray, grid: SphericalGrid) -> None:
        self.array, self.volume = array, Volume.of(grid, array).once_round()
        periods = 1 / doubled_spacing(array)
        azimuth, elevation, _ = self.volume.axes
        steps_apart = [_usual_step(np.sin(angles)) for angles in (azimuth, elevation)]
        # The recurrence's rounding grows with the side, and so does the turn that must outweigh it.
        is_rough = min(2 * np.pi / periods * steps_apart) > _FLAT
        self.angles = AngleGrid(array, azimuth, elevation, np.float32 if is_rough else np.float64)
        reaches = (2 / periods).astype(int) * (np.array([array.columns, array.rows]) > 1)
        steps = itertools.product(*(range(-reach, reach + 1) for reach in reaches))
        self.ghost_shifts = np.array(list(steps)) * periods
        self._nodes: dict[Wavefront, _DistanceNodes | None] = {}

    def _lay_nodes(self, projector: Projector) -> _DistanceNodes | None:
        axis = self.volume.axes[2]
        turn = np.pi * projector.geometry.reach**2 * _usual_step(axis)
        is_rough = bool(turn > _FLAT)
        count = nodes.counts_for(projector, self.volume, not is_rough).third_squares
        if count >= len(axis):
            return None
        weights = np.vstack([nodes.interpolation(axis, count, axis), nodes.last_terms(count)])
        return _DistanceNodes(nodes.nodes_on(axis, count), weights.T, is_rough)

    def _shares_along(self, projector: Projector, directions: Indices) -> Floats:
        """`distance_shares`, from a few nodes if their series converges."""
        if projector.wavefront not in self._nodes:
            self._nodes[projector.wavefront] = self._lay_nodes(projector)
        if (laid := self._nodes[projector.wavefront]) is not None:
            azimuth, elevation, _ = self.volume.axes
            angles = azimuth[directions[:, :1]], elevation[directions[:, 1:]]
            rays = self.volume.rays(*angles, laid.inverse_ranges)
            shares = projector.shares_at(rays, laid.is_rough) @ laid.weights
            operations.count(len(shares) * laid.weights.size)
            if np.abs(shares[:, -2:]).max() <= TAIL[4 if laid.is_rough else 8]:
                return shares[:, :-2].copy()
        return distance_shares(projector, self.volume, directions)

    def peaks(self, projector: Projector, basis: Complexes, count: int) -> Peaks:
        """The `count` best distance peaks along every direction that the angle peaks allow.

        `basis` comes from `smoothed_basis`.
        """
        if count == 0 or projector.rank == 0:
            return Peaks.none()
        angles = self.angles.azimuth, self.angles.elevation
        # Each source has up to four peaks; their ghosts restore any that do not make the list.
        directions = unfolded_peaks(
            self.angles.spectrum(basis), 4 * count, self.volume.closed, *angles, self.ghost_shifts
        )
        shares = self._shares_along(projector, directions)
        best = line_maxima(shares, directions, 8 * count)
        points = np.empty((len(best), 3), np.intp)
        lines, points[:, 2] = np.divmod(best, shares.shape[1])
        points[:, :2] = directions[lines]
        return one_per_ridge(projector, self.volume, Peaks(points, shares.take(best)), count)


_plans: WeakKeyDictionary[SphericalGrid, DecoupledPlan] = WeakKeyDictionary()


def plan_for(array: PlanarArray, grid: SphericalGrid) -> DecoupledPlan:
    """The plan of the grid's last search, if that was on the same array."""
    if (plan := _plans.get(grid)) is None or plan.array is not array:
        plan = _plans[grid] = DecoupledPlan(array, grid)
    return plan

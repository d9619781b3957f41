"""The decoupled search: peaks of direction, their ghosts, and the best distances along them."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from .._types import Complexes, Floats, Indices
from ..arrays import PlanarArray
from ..grids import ByValue, SphericalGrid
from ..kernels.ghosts import lay_lines, line_maxima, line_tops, unfolded_peaks
from ..kernels.simd import padded
from ..kernels.wavefront import Wavefront
from . import nodes, operations
from .angles import AngleGrid, doubled_spacing
from .direct import Projector, project_rays
from .interpolation import TAIL
from .ridges import Peaks, first_of_each_ridge
from .volume import Volume

# Radians that a steering vector turns from one grid point to the next, below which float32 would
# see the top of a peak as flat.
_FLAT = 5e-3
# Radians rms between the distances at which ghosts are screened. The nearest then shows about
# three quarters of a source's share, and is trusted to show `_SEEN` of it.
_SCREEN_TURN = 1.0
_SEEN = 0.25
# Of the highest share at those distances: what a direction needs to be searched at first.
_GHOST = 0.125
# Radians rms of phase within which two directions are one beam.
_SAME_BEAM = 0.7


def _usual_step(axis: Floats) -> float:
    """One that nine steps in ten exceed."""
    return float(np.quantile(np.abs(np.diff(axis)), 0.1)) if len(axis) > 1 else np.inf


def distance_shares(projector: Projector, volume: Volume, directions: Indices) -> Floats:
    """‖Uᴴa‖² / ‖a‖² along the distance axis, for each (azimuth, elevation) index."""
    azimuth, elevation, inverse_range = volume.axes
    rays = volume.rays(azimuth[directions[:, :1]], elevation[directions[:, 1:]], inverse_range)
    return projector.shares_at(rays)


class _Distances(NamedTuple):
    """Where each direction is summed, in inverse range."""

    # Few enough to be cheap, and close enough for one of them to show any source.
    screen: Floats
    nodes: Floats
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
        ghosts = itertools.product(*(range(-reach, reach + 1) for reach in reaches))
        self.ghost_shifts = np.array(list(ghosts)) * periods
        # On a coarser grid, neighbouring directions may be two sources: spaced out, none rival.
        beams = np.pi / periods * [array.columns, array.rows] / np.sqrt(12)
        steps = [np.abs(np.diff(angles)).max(initial=0) for angles in (azimuth, elevation)]
        self.stride = 1 if max(beams * steps) < _SAME_BEAM else 2
        self.most_inverse_range = self.volume.most_inverse_range
        self._distances: dict[Wavefront, _Distances | None] = {}

    def _lay_distances(self, projector: Projector) -> _Distances | None:
        """`None` if the grid's own distances are as few."""
        axis, curvatures = self.volume.axes[2], np.pi * projector.radii**2
        is_rough = bool(curvatures.max() * _usual_step(axis) > _FLAT)
        count = nodes.counts_for(projector, self.volume, not is_rough).third_squares
        if count >= len(axis):
            return None
        cells = max(round(curvatures.std() * np.ptp(axis) / _SCREEN_TURN), 2)
        screen = np.linspace(axis[0], axis[-1], 2 * cells + 1)[1::2].copy()
        weights = np.vstack([nodes.interpolation(axis, count, axis), nodes.last_terms(count)])
        return _Distances(screen, nodes.nodes_on(axis, count), weights.T, is_rough)

    def _sum(
        self, projector: Projector, directions: Indices, inverse_ranges: Floats, rough: bool
    ) -> Floats:
        """The shares, (directions, inverse ranges)."""
        size = len(directions) * len(inverse_ranges)
        is_single = rough and projector.single_will_do(self.most_inverse_range)
        rays: Floats = np.zeros((4, padded(size)), np.float32 if is_single else np.float64)
        lay_lines(self.angles.azimuth, self.angles.elevation, directions, inverse_ranges, rays)
        shares = project_rays(*projector.prepared(rays.dtype), projector.wavefront, rays)
        return shares[0, 0, :size].astype(np.float64).reshape(len(directions), -1)

    def _shares_along(
        self, projector: Projector, directions: Indices, laid: _Distances | None
    ) -> Floats:
        """At the grid's distances: from the nodes, if their series converges."""
        if laid is not None:
            shares = self._sum(projector, directions, laid.nodes, laid.is_rough) @ laid.weights
            operations.count(len(shares) * laid.weights.size)
            if np.abs(shares[:, -2:]).max() <= TAIL[4 if laid.is_rough else 8]:
                return shares[:, :-2].copy()
        return self._sum(projector, directions, self.volume.axes[2], False)

    def _peaks_along(
        self, projector: Projector, directions: Indices, laid: _Distances | None, count: int
    ) -> Peaks:
        shares = self._shares_along(projector, directions, laid)
        best = line_maxima(shares, self.stride * directions, 8 * count)
        points = np.empty((len(best), 3), np.intp)
        lines, points[:, 2] = np.divmod(best, shares.shape[1])
        points[:, :2] = directions[lines]
        return first_of_each_ridge(projector, self.volume, Peaks(points, shares.take(best)), count)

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
        if projector.wavefront not in self._distances:
            self._distances[projector.wavefront] = self._lay_distances(projector)
        laid = self._distances[projector.wavefront]
        if laid is not None:
            screened = self._sum(projector, directions, laid.screen, True)
            tops = line_tops(screened, self.stride * directions)
            least = _GHOST * tops.max()
            peaks = self._peaks_along(projector, directions[tops >= least], laid, count)
            # Unless a direction that was dropped could hold a higher peak than the last.
            if len(peaks) == count and _SEEN * peaks.shares[-1] >= least:
                return peaks
        return self._peaks_along(projector, directions, laid, count)


@functools.lru_cache(maxsize=4)
def _kept_plan(array: PlanarArray, points: ByValue) -> DecoupledPlan:
    assert isinstance(points.grid, SphericalGrid)
    return DecoupledPlan(array, points.grid)


def plan_for(array: PlanarArray, grid: SphericalGrid) -> DecoupledPlan:
    """The last few plans are kept."""
    return _kept_plan(array, ByValue(grid))

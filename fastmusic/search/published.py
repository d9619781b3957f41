"""The paper's steps: the least squares that its searches share, and the searches themselves."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._types import Complexes, Floats
from ..arrays import Array
from ..data import Covariance
from ..grids import Grid, SphericalGrid
from ..link import RisLink
from ..model.geometry import wavefront_of
from ..sources import Sources
from ..spectrum.angles import AngleGrid, smoothed_basis, subarray_for, uniform_for
from ..spectrum.decoupled import distance_shares, plan_for
from ..spectrum.direct import Projector
from ..spectrum.ridges import maxima_of
from ..spectrum.slabs import highest_maxima
from ..spectrum.volume import Volume
from ..subspace.eigen import decomposed
from ..subspace.observation import Data, Observation, observe, row_energies
from ..subspace.signal import count_for, leading_modes
from .unrefined import Unrefined

Subarray = tuple[int, int] | None


class Incident:
    """The least-squares estimate of the wave on the surface, and its signal subspace."""

    def __init__(
        self,
        data: Data,
        array: Array,
        num_sources: int | None,
        link: RisLink | None,
        model: str,
        noise: ArrayLike | Covariance | None,
    ) -> None:
        wavefront_of(model)
        seen = observe(data, array, link, noise)
        count = count_for(seen, array, num_sources)
        self.count = decomposed(seen.sample, 0).rank if count is None else count
        factor = seen.factor if seen.whitener is None else seen.whitener.undo(seen.factor)
        if seen.link is not None:
            factor = seen.link._pseudo_inverse() @ factor
        energy, live = float(row_energies(factor).sum()), np.ones(len(factor), dtype=bool)
        unmixed = replace(seen, link=None, whitener=None, rounding=0.0, series=None)
        self.seen: Observation = replace(unmixed, factor=factor, energy=energy, live=live)
        self.array, self.model = array, model
        self.basis, self.values = leading_modes(self.seen, self.count, 1e-3)
        self.projector = Projector(array, array.gains.copy(), self.basis, model)

    def _angle_basis(self, subarray: Subarray) -> Complexes:
        array = uniform_for(self.array, subarray, self.count)
        size = subarray_for(array, subarray, self.count)
        return smoothed_basis(array, self.seen.factor, size, self.count)

    def angle_spectrum(self, grid: SphericalGrid, subarray: Subarray) -> Floats:
        angles = AngleGrid(
            uniform_for(self.array, subarray, self.count), grid.azimuth, grid.elevation
        )
        return angles.spectrum(self._angle_basis(subarray))

    def search_3d(self, grid: Grid, direct: bool = True) -> Sources:
        volume = Volume.of(grid, self.array).once_round()
        peaks = highest_maxima(self.projector, volume, self.count, direct)
        return self._sources(volume.rays_at(peaks.points))

    def search_decoupled(self, grid: SphericalGrid, subarray: Subarray = None) -> Sources:
        volume = Volume.of(grid, self.array)
        directions = maxima_of(self.angle_spectrum(grid, subarray), self.count)
        distances = distance_shares(self.projector, volume, directions).argmax(axis=1)
        return self._sources(volume.rays_at(np.column_stack([directions, distances])))

    def search_without_ghosts(self, grid: SphericalGrid, subarray: Subarray = None) -> Sources:
        """The published spectra, with the highest distance peaks choosing among the ghosts."""
        plan = plan_for(uniform_for(self.array, subarray, self.count), grid)
        peaks = plan.peaks(self.projector, self._angle_basis(subarray), self.count)
        return self._sources(plan.volume.rays_at(peaks.points))

    def _sources(self, rays: Floats) -> Sources:
        described = Unrefined(self.seen, self.array, self.model, self.basis, self.values)
        return Sources(**described.fields(rays))

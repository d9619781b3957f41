"""An array, a region and a model: all of a search that does not depend on the data."""

from dataclasses import dataclass, field

import numpy as np

from .._types import Complexes, Floats
from ..arrays import Array
from ..kernels.refine import Manifold
from ..kernels.seeds import Lattice
from ..link import RisLink, search_matrices
from ..model.coordinates import shift_rays, shift_slopes
from ..model.geometry import lanes_from, wavefront_of
from ..model.region import Region
from ..subspace.observation import Whitener
from .lattice import lay_lattice

UNMIXED: Complexes = np.zeros((0, 0), np.complex128)
_MOST_KEPT = 8


@dataclass(frozen=True, eq=False)
class Receiver:
    """From a ray to a column of whitened data."""

    manifold: Manifold
    # Its adjoint takes a column of data back to something like a steering vector; or empty.
    balanced: Complexes
    # ‖mixing·a‖² on each lattice, once it is needed.
    norms: dict[int, tuple[Lattice, Floats]] = field(default_factory=dict)
    # At most one, once it is needed.
    evenings: list["Evening"] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Evening:
    """How the elements' faults spread over the rows, and a receiver that evens them out."""

    axes: Complexes
    # Along each axis, over the mean of a row.
    powers: Floats
    receiver: Receiver


class Stage:
    """Own rays are in the array's frame, from its middle; the user's are from its centre."""

    def __init__(self, array: Array, region: Region, model: str) -> None:
        self.array, self.region, self.wavefront = array, region, wavefront_of(model)
        self.model = model
        self.frame, self.dimensions = array._frame, array._dimensions
        # A spherical wave is the same from any origin; an expansion of it is not.
        middle = array.positions.mean(axis=0) if self.wavefront.spherical else array.center
        self.shift = (array.center - middle) / array.wavelength
        self.shift[np.abs(self.shift) < 1e-12] = 0
        self.offsets = (array.positions - middle) @ self.frame.T / array.wavelength
        self.elements = lanes_from(self.offsets)
        # Radians rms by which the response turns for a unit of direction.
        self.sharpness = 2 * np.pi * self.offsets.std(axis=0)
        # The same for a unit of κ.
        self.curving = max(np.pi * float((self.offsets**2).sum(axis=1).std()), 1.0)
        self._turn = np.eye(4)
        self._turn[:3, :3] = self.frame
        self.bounds = self._bounds()
        self.lattice = self._lay(self.bounds)
        self._wide: Lattice | None = None

    @classmethod
    def of(cls, array: Array, region: Region, model: str) -> "Stage":
        """The stage, kept with the array so that the next call need not lay it again."""
        wavefront_of(model)
        stages = array._cache.setdefault("stages", {})
        stage = stages.get((region.key, model))
        if stage is None:
            if len(stages) >= _MOST_KEPT:
                stages.clear()
            stage = stages[region.key, model] = cls(array, region, model)
        return stage

    def __reduce__(self) -> tuple[object, ...]:
        # Laid anew: arrays that come back read-only, as from joblib, would compile kernels again.
        return Stage.of, (self.array, self.region, self.model)

    def _bounds(self) -> Floats:
        samples = self.region.samples()
        rays = self.own(samples)
        if self.region.front_only and self.dimensions == 2:
            ahead = (samples @ self._turn.T)[:, 0] >= -1e-3
            if not ahead.any():
                raise ValueError(
                    f"the region lies behind the array, which faces {self.frame[0].round(3)}; "
                    "expected angles in front of it, or another `facing`"
                )
        bounds = np.array([rays.min(axis=0), rays.max(axis=0)]).T
        # The samples can miss the very extreme of a curved region.
        bounds[:3] += 0.02 * np.ptp(bounds[:3], axis=1, keepdims=True) * [-1, 1]
        bounds[:3] = bounds[:3].clip(-1, 1)
        if self.shift.any() and np.linalg.norm(self.shift) * samples[:, 3].max() > 0.5:
            # The array's middle may lie inside the region.
            bounds[:3], bounds[3, 1] = [-1, 1], np.inf
        return bounds

    def _lay(self, bounds: Floats) -> Lattice:
        return lay_lattice(self.offsets, self.array.gains != 0, self.dimensions, bounds)

    @property
    def wide(self) -> Lattice:
        """A lattice for what lies outside the region: in every direction, nearer, farther, and
        converging, as a wave with the wrong sign of phase does."""
        if self._wide is None:
            reach = np.linalg.norm(self.offsets, axis=1).max()
            nearest = max(self.bounds[3, 1], 1 / reach)
            try:
                self._wide = self._lay(np.array([[-1, 1]] * 3 + [[-self.bounds[3, 1], nearest]]))
            except ValueError:
                self._wide = self.lattice
        return self._wide

    def own(self, rays: Floats) -> Floats:
        """The user's rays as own ones; those behind a flat array become their images in front."""
        rays = shift_rays(rays, -self.shift) @ self._turn.T
        if self.dimensions == 1:
            rays[..., 0], rays[..., 2] = np.hypot(rays[..., 0], rays[..., 2]), 0
        elif self.dimensions == 2:
            rays[..., 0] = np.abs(rays[..., 0])
        return rays

    def users(self, rays: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """Own rays and their covariances as the user's."""
        rays, slopes = rays @ self._turn, self._turn.T
        if self.shift.any():
            rays, slopes = shift_rays(rays, self.shift), shift_slopes(rays, self.shift) @ slopes
        return rays, slopes @ spread @ np.swapaxes(slopes, -1, -2)

    def receiver(
        self, link: RisLink | None, whitener: Whitener | None, keep: bool = True
    ) -> Receiver:
        """Unless `keep` is false, the link holds on to what is derived from it."""
        if link is None:
            plain = self._receiver(self.array.gains.copy(), UNMIXED, UNMIXED)
        else:
            stage, plain = link._cache.get("receiver", (None, None))
            if stage is not self:
                matrices = (
                    (plain.manifold.mixing, plain.balanced)
                    if plain
                    else search_matrices(link.channel, link.configurations)
                )
                plain = self._receiver(self.array.gains.copy(), *matrices)
                if keep:
                    link._cache["receiver"] = self, plain
        if whitener is None:
            return plain
        gains, back = plain.manifold.gains, whitener.backward.conj().T
        if link is None and whitener.is_diagonal:
            return self._receiver(gains * whitener.forward, UNMIXED, UNMIXED)
        if link is None:
            return self._receiver(gains, whitener.forward.copy(), back.copy())
        balanced = back[:, None] * plain.balanced if whitener.is_diagonal else back @ plain.balanced
        return self._receiver(gains, whitener.apply(plain.manifold.mixing), balanced)

    def _receiver(self, gains: Complexes, mixing: Complexes, balanced: Complexes) -> Receiver:
        manifold = Manifold(self.elements, gains, mixing, self.wavefront, self.dimensions)
        return Receiver(manifold, balanced)

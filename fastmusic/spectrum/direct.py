"""The plain sum, for one subspace on one array, at any points."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._types import Complexes, Floats
from ..arrays import Array
from ..kernels.simd import padded
from ..kernels.spectrum import Layout, lay_rays, project, weigh
from ..kernels.wavefront import Wavefront
from ..model.geometry import lanes_from, layout_of, offsets_of, wavefront_of
from ..threads import run

Mirrors = tuple[int, int] | None
# Nanoseconds. No kernel runs longer than this, so that Ctrl-C is heard.
_SLICE = 1e8
_WORTH_THREADS = 2e5


def point_cost(layout: Layout, rank: int) -> float:
    """Rough nanoseconds for one point and its images. Only ratios of costs matter."""
    return len(layout.elements) * (0.25 + 0.05 * rank) * (layout.elements.itemsize / 4) ** 1.3


def project_rays(
    layout: Layout, weights: Floats, wavefront: Wavefront, rays: Floats, parts: int = 1
) -> Floats:
    """The `project` kernel on (4, padded P) rays, a slice at a time: (images, parts, padded P)."""
    cost, size = point_cost(layout, weights.shape[1] // 2), rays.shape[1]
    step = padded(int(_SLICE / cost) + 1)
    if size > step:
        pieces = (rays[:, start : start + step].copy() for start in range(0, size, step))
        return np.concatenate(
            [project_rays(layout, weights, wavefront, piece, parts) for piece in pieces], axis=2
        )
    out = np.empty((layout.images, parts, size), rays.dtype)
    run(project, layout, weights, wavefront, rays, out, worthwhile=cost * size > _WORTH_THREADS)
    return out


class Projector:
    """Uᴴa / ‖a‖ for rays from the array's centre, with κ in 1 / wavelengths."""

    def __init__(self, array: Array, gains: Complexes, basis: Complexes, model: str) -> None:
        self.array, self.gains, self.basis = array, gains, basis
        self.wavefront = wavefront_of(model)
        self.offsets = offsets_of(array)
        self.radii = np.linalg.norm(self.offsets, axis=1)
        self.rank = basis.shape[1]
        self._prepared: dict[Any, tuple[Layout, Floats]] = {}

    def prepared(self, dtype: DTypeLike, mirrors: Mirrors = None) -> tuple[Layout, Floats]:
        key = "layout", np.dtype(dtype), mirrors
        if key not in self._prepared:
            if key not in self.array._cache:
                self.array._cache[key] = layout_of(self.offsets, dtype, mirrors)
            layout = self.array._cache[key]
            self._prepared[key] = layout, weigh(layout, self.gains, self.basis)
        return self._prepared[key]

    def mirrors_for(self, wanted: tuple[int, int]) -> Mirrors:
        return wanted if self.prepared(np.float32, wanted)[0].images == 4 else None

    def cost(self, dtype: DTypeLike) -> float:
        return point_cost(self.prepared(dtype)[0], self.rank)

    def single_will_do(self, nearness: float) -> bool:
        """Whether float32 phases keep the sum within 1e-5, up to this κ.

        Their error grows with the aperture, averages out over the elements in part, and blows
        up close to an element.
        """
        reach = self.radii.max()
        shares = np.abs(self.gains) ** 2 / np.sum(np.abs(self.gains) ** 2)
        error = 6e-7 * reach * (0.15 + 2 * np.sqrt(shares.max()))
        return bool(error < 1e-5 and nearness * reach < (0.7 if self.wavefront.decays else 0.95))

    def shares_at(self, rays: Floats) -> Floats:
        """‖Uᴴa‖² / ‖a‖² in float64, for rays (..., 4)."""
        flat = rays.reshape(-1, 4)
        shares = project_rays(*self.prepared(np.float64), self.wavefront, lanes_from(flat))
        return shares[0, 0, : len(flat)].reshape(rays.shape[:-1])

    def on_axes(
        self, axes: list[Floats], spherical: bool, dtype: DTypeLike, mirrors: Mirrors, parts: int
    ) -> Floats:
        """(images, parts, I, J, K) on a grid: the shares if `parts` is 1, else Uᴴa / ‖a‖."""
        shape = [len(axis) for axis in axes]
        size = shape[0] * shape[1] * shape[2]
        rays = np.empty((4, padded(size)), dtype)
        lay_rays(*(axis.copy() for axis in axes), spherical, rays)
        out = project_rays(*self.prepared(dtype, mirrors), self.wavefront, rays, parts)
        return out[:, :, :size].reshape(len(out), parts, *shape)

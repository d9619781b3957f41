"""Elements in the forms that the kernels read."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import _checks
from .._types import Floats, Indices
from ..arrays import Array, require_wavelength
from ..grids import Grid, SphericalGrid
from ..kernels.simd import padded
from ..kernels.spectrum import Layout
from ..kernels.wavefront import WAVEFRONTS, Wavefront
from .coordinates import rays_of

NO_TANGENTS = np.zeros((0, 2, 3))


def wavefront_of(model: Any) -> Wavefront:
    return WAVEFRONTS[_checks.choice("model", model, tuple(WAVEFRONTS))]


def offsets_of(array: Array) -> Floats:
    """The elements from the array's centre, in wavelengths."""
    return (array.positions - array.center) / require_wavelength(array)


def grid_axes(grid: Grid, array: Array) -> list[Floats]:
    """Azimuth, elevation and κ, or x, y and z from the array's centre, in wavelengths."""
    wavelength = require_wavelength(array)
    if isinstance(grid, SphericalGrid):
        return [grid.azimuth, grid.elevation, wavelength / grid.distance]
    axes = zip((grid.x, grid.y, grid.z), array.center, strict=True)
    return [(axis - middle) / wavelength for axis, middle in axes]


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Floats:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + 16, dtype)
    skip = -room.ctypes.data % 64 // room.itemsize
    return room[skip : skip + size].reshape(shape)


def lanes_from(rows: Floats, dtype: DTypeLike = np.float64) -> Floats:
    """(count, any) as (any, padded count), ready for vector loads."""
    out = aligned_zeros((rows.shape[1], padded(len(rows))), dtype)
    out[:, : len(rows)] = rows.T
    return out


def _mirror(offsets: Floats, axis: int) -> Indices | None:
    """Each element's image in the plane across `axis`, if every one has an image."""
    images = offsets * np.where(np.arange(3) == axis, -1, 1)
    partner = np.empty(len(offsets), np.intp)
    partner[np.lexsort(images.round(6).T)] = np.lexsort(offsets.round(6).T)
    return partner if np.abs(offsets[partner] - images).max() < 1e-12 else None


def layout_of(offsets: Floats, dtype: DTypeLike, mirrors: tuple[int, int] | None = None) -> Layout:
    """The elements for the direct sum: in orbits, if they are symmetric along both `mirrors`."""
    rows, shares, images = np.arange(len(offsets)), np.ones(len(offsets)), 1
    if (
        mirrors is not None
        and (first := _mirror(offsets, mirrors[0])) is not None
        and (second := _mirror(offsets, mirrors[1])) is not None
    ):
        orbits = np.stack([rows, first, second, first[second]], axis=1)
        orbits = orbits[orbits.min(axis=1) == rows]
        shares = np.repeat(1 / (orbits == orbits[:, :1]).sum(axis=1), 4)
        rows, images = orbits.ravel(), 4
    elements = np.column_stack([offsets, (offsets**2).sum(axis=1)])[rows]
    return Layout(np.ascontiguousarray(elements, dtype), rows, shares, images)


def rays_to(array: Array, positions: ArrayLike) -> Floats:
    """Rays from the array's centre to `positions`, with κ in 1 / wavelengths."""
    _checks.instance("array", array, Array)
    return rays_of(
        (_checks.points("positions", positions) - array.center) / require_wavelength(array)
    )

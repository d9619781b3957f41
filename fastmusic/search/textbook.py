"""The paper's formulas as one would first write them: steering vectors times the noise subspace.

`compare` times these, since the paper's ratio of 184 was measured on code of this kind.
"""

import numpy as np

from .._types import Complexes, Floats
from ..arrays import PlanarArray
from ..model.geometry import offsets_of


def noise_subspace(covariance: Complexes, count: int) -> Complexes:
    return np.ascontiguousarray(np.linalg.eigh(covariance)[1][:, : len(covariance) - count])


def smoothed_covariance(
    array: PlanarArray, covariance: Complexes, subarray: tuple[int, int]
) -> Complexes:
    """Of the anti-diagonal's sub-arrays."""
    antidiagonal = np.fliplr(covariance).diagonal().reshape(array.rows, array.columns)
    shifts = np.lib.stride_tricks.sliding_window_view(antidiagonal, subarray[::-1])
    shifts = shifts.reshape(-1, subarray[0] * subarray[1])
    return shifts.T @ shifts.conj() / len(shifts)


def _spectrum(turns: Floats, noise: Complexes) -> Floats:
    parts = (np.exp(-2j * np.pi * turns) @ noise).view(np.float64)
    return 1 / np.vecdot(parts, parts)


def spectrum(array: PlanarArray, noise: Complexes, rays: Floats) -> Floats:
    """1 / ‖Uₙᴴa‖² for (P, 4) rays, with paraxial waves."""
    offsets = offsets_of(array)
    curvature = np.outer(rays[:, 3], np.vecdot(offsets, offsets) / 2)
    return _spectrum(rays[:, :3] @ offsets.T - curvature, noise)


def angle_spectrum(
    array: PlanarArray, noise: Complexes, subarray: tuple[int, int], rays: Floats
) -> Floats:
    """1 / ‖Uₙᴴb‖² for the rays' directions, where b has twice the phase on one sub-array."""
    corner = offsets_of(array).reshape(array.rows, array.columns, 3)[: subarray[1], : subarray[0]]
    return _spectrum(2 * rays[:, :3] @ corner.reshape(-1, 3).T, noise)

"""The spectrum of direction alone, from the anti-diagonal of a uniform array."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _checks
from .._types import Complexes, Floats
from ..arrays import Array, PlanarArray
from ..kernels.angles import angle_spectrum, leading_turn, smoothed_antidiagonal
from ..model.geometry import lanes_from
from ..threads import run
from . import operations

_WORTH_THREADS = 2**16
_POINTS_AT_ONCE = 2**22


def _uniform(array: Array) -> PlanarArray:
    _checks.instance("array", array, Array)
    if not isinstance(array, PlanarArray):
        raise TypeError(
            "array is an irregular Array; expected a PlanarArray, whose symmetry the decoupled "
            "search needs (use music_3d or locate)"
        )
    return array


def uniform_for(array: Array, subarray: Any, num_sources: Any) -> PlanarArray:
    """The array, with as much checked as can be before the data is looked at."""
    planar = _uniform(array)
    count = 0 if num_sources is None else _checks.count("num_sources", num_sources, 0)
    subarray_for(planar, subarray, count)
    return planar


def subarray_for(array: PlanarArray, subarray: Any, count: int) -> tuple[int, int]:
    """The sub-array, checked; if left out, the largest that leaves enough shifts."""
    sides = array.columns, array.rows
    if subarray is None:
        for shifts in range(1, max(sides) + 1):
            across, down = (min(max(shifts, side // 6), (side + 1) // 2) for side in sides)
            if across * down > count:
                break
        subarray = sides[0] - across + 1, sides[1] - down + 1
    elif np.shape(subarray) != (2,):
        raise ValueError(f"subarray is {subarray!r}; expected (columns, rows)")
    columns, rows = (_checks.count("subarray", side) for side in subarray)
    if columns > sides[0] or rows > sides[1]:
        raise ValueError(f"subarray is {(columns, rows)}; expected it to fit in {sides}")
    if columns == 1 < sides[0] or rows == 1 < sides[1]:
        raise ValueError(f"subarray is {(columns, rows)}; expected two or more each way")
    size, num_shifts = columns * rows, (sides[0] - columns + 1) * (sides[1] - rows + 1)
    if count >= size or count > num_shifts:
        raise ValueError(
            f"num_sources is {count}, too large for a subarray of {(columns, rows)}; expected "
            f"fewer than its {size} elements and at most its {num_shifts} places in the array"
        )
    return columns, rows


def smoothed_basis(
    array: PlanarArray, factor: Complexes, subarray: tuple[int, int], count: int
) -> Complexes:
    """(sub-rows, sub-columns, at most `count`): the smoothed anti-diagonal's signal subspace."""
    gains = array.gains.reshape(array.rows, array.columns).copy()
    shifts = smoothed_antidiagonal(factor, gains, *subarray)
    # The shifts are few, so their own Gram matrix is the cheap way to a thin SVD.
    gram = shifts.conj().T @ shifts
    if len(turn := leading_turn(gram, count)):
        basis = shifts @ turn.T
    else:
        powers, turn = np.linalg.eigh(gram)
        rank = min(count, int(np.count_nonzero(powers > 1e-13 * powers[-1])))
        basis = np.ascontiguousarray(np.linalg.qr(shifts @ turn[:, ::-1][:, :rank])[0])
    return basis.reshape(subarray[1], subarray[0], basis.shape[1])


def doubled_spacing(array: PlanarArray) -> Floats:
    """Turns of the anti-diagonal's phase from one element to the next, per unit of u and of v."""
    return 2 * np.array(array.spacing) / array.wavelength


class AngleGrid:
    """Directions, as the phase of an array's anti-diagonal sees them."""

    def __init__(
        self, array: PlanarArray, azimuth: Floats, elevation: Floats, dtype: DTypeLike = np.float64
    ) -> None:
        self.shape = len(azimuth), len(elevation)
        size = len(azimuth) * len(elevation)
        _checks.require_memory(
            f"an angle spectrum of {size:,} points", 17.0 * size, "use a coarser grid"
        )
        # Each angle's cosine and sine, (2, points).
        self.azimuth = np.array([np.cos(azimuth), np.sin(azimuth)])
        self.elevation = np.array([np.cos(elevation), np.sin(elevation)])
        self.turns = lanes_from(self.elevation.T * doubled_spacing(array), dtype)

    def spectrum(self, basis: Complexes) -> Floats:
        """(azimuths, elevations), from `smoothed_basis`."""
        out = np.empty(self.shape, self.turns.dtype)
        step, is_large = max(1, _POINTS_AT_ONCE // self.shape[1]), out.size > _WORTH_THREADS
        for start in range(0, len(out), step):
            sines, lines = self.azimuth[1, start : start + step], out[start : start + step]
            run(angle_spectrum, basis, sines, self.turns, lines, worthwhile=is_large)
        rows, columns, rank = basis.shape
        lags = 4 * rank * columns * (rows + (columns + 1) // 2)
        operations.count(self.shape[1] * lags + 2 * columns * out.size)
        return out

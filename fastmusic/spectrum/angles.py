"""The spectrum of direction alone, from the anti-diagonal of a uniform array."""

from typing import Any

import numpy as np

from .. import _checks
from .._types import Complexes, Floats
from ..arrays import Array, PlanarArray
from ..kernels.angles import angle_spectrum, antidiagonal, smooth
from ..model.geometry import lanes_from
from ..threads import run

_WORTH_THREADS = 200_000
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
    if np.shape(subarray) != (2,):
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
    gains = array.gains[:, None]
    bare = np.divide(factor, gains, out=np.zeros(factor.shape, complex), where=gains != 0)
    values = run(antidiagonal, bare, worthwhile=bare.size > _WORTH_THREADS)
    shifts = run(
        smooth,
        values.reshape(array.rows, array.columns),
        *subarray,
        worthwhile=len(values) ** 2 > 50 * _WORTH_THREADS,
    )
    # The shifts are few, so their own Gram matrix is the cheap way to a thin SVD.
    powers, turn = np.linalg.eigh(shifts.conj().T @ shifts)
    rank = min(count, int(np.count_nonzero(powers > 1e-13 * powers[-1])))
    basis = np.linalg.qr(shifts @ turn[:, ::-1][:, :rank])[0]
    return np.ascontiguousarray(basis).reshape(subarray[1], subarray[0], rank)


def doubled_spacing(array: PlanarArray) -> Floats:
    """Turns of the anti-diagonal's phase from one element to the next, per unit of u and of v."""
    return 2 * np.array(array.spacing) / array.wavelength


def angles_on(array: PlanarArray, basis: Complexes, azimuth: Floats, elevation: Floats) -> Floats:
    """The angle spectrum, (elevations, azimuths)."""
    size = len(azimuth) * len(elevation)
    _checks.require_memory(
        f"an angle spectrum of {size:,} points", 17.0 * size, "use a coarser grid"
    )
    across, up = doubled_spacing(array)
    sines = lanes_from(np.sin(azimuth)[:, None])[0]
    out = np.empty((len(elevation), len(azimuth)))
    step = max(1, _POINTS_AT_ONCE // len(azimuth))
    for start in range(0, len(elevation), step):
        part = elevation[start : start + step]
        arguments = (
            basis,
            sines,
            across * np.cos(part),
            up * np.sin(part),
            out[start : start + step],
        )
        run(angle_spectrum, *arguments, worthwhile=size > _WORTH_THREADS / 10)
    return out

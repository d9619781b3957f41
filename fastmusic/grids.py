"""The points at which a spectrum is taken."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._types import Floats


def _axis(name: str, values: ArrayLike, *, finite: bool = True) -> Floats:
    axis = np.atleast_1d(_checks.real_array(name, values, finite=finite))
    if axis.ndim != 1:
        raise ValueError(f"{name} has shape {axis.shape}; expected one axis of values")
    if axis.size == 0:
        raise ValueError(f"{name} is empty, and so is the grid; expected at least one value")
    if not ((axis[1:] > axis[:-1]).all() or (axis[1:] < axis[:-1]).all()):
        raise ValueError(f"{name} is not monotonic; expected values that only rise or only fall")
    return _checks.frozen(axis)


@dataclass(frozen=True, init=False, eq=False)
class SphericalGrid:
    """Three monotonic axes about the array's centre, evenly spaced or not.

    Parameters
    ----------
    azimuth, elevation : float or 1-D array
        In radians.
    distance : float or 1-D array
        In metres; may end in `inf`.

    Examples
    --------
    >>> SphericalGrid(np.linspace(-1, 1, 50), 0.0, [4, 8, np.inf]).shape
    (50, 1, 3)
    """

    azimuth: Floats
    elevation: Floats
    distance: Floats

    def __init__(self, azimuth: ArrayLike, elevation: ArrayLike, distance: ArrayLike) -> None:
        self.__dict__.update(
            azimuth=_axis("azimuth", azimuth),
            elevation=_axis("elevation", elevation),
            distance=_axis("distance", distance, finite=False),
        )
        _checks.radians("azimuth", self.azimuth, 2 * np.pi)
        _checks.radians("elevation", self.elevation, np.pi / 2)
        if self.distance.min() <= 0:
            raise ValueError(f"distance holds {self.distance.min():g}; expected positive metres")

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.azimuth), len(self.elevation), len(self.distance)


@dataclass(frozen=True, init=False, eq=False)
class CartesianGrid:
    """Three monotonic axes in the coordinates of the array's positions, in metres.

    Examples
    --------
    >>> CartesianGrid(np.linspace(-2, 1, 31), np.linspace(-1, 0, 11), 4.6).shape
    (31, 11, 1)
    """

    x: Floats
    y: Floats
    z: Floats

    def __init__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> None:
        self.__dict__.update(x=_axis("x", x), y=_axis("y", y), z=_axis("z", z))

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.x), len(self.y), len(self.z)


Grid = SphericalGrid | CartesianGrid


class ByValue:
    """A grid as a cache's key: equal to any other of the same points."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.key = type(grid), *(getattr(grid, axis.name).tobytes() for axis in fields(grid))

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByValue) and self.key == other.key

"""Checks at the door: each names the argument, what it held and what was expected."""

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._memory import TooLargeError as TooLargeError
from ._memory import require_memory as require_memory


def numbers(name: str, value: Any) -> NDArray[Any]:
    """`value` as an array of numbers, not copied if it is one already."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; expected a value in every entry")
    try:
        array = np.asarray(value)
        if array.dtype == object and value is not None:
            array = np.array(array.tolist())
    except ValueError as error:
        raise ValueError(f"{name} has rows of unequal length; expected a regular array") from error
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} holds {type(value).__name__} of {array.dtype}; expected numbers")
    return array


def require_finite(name: str, array: NDArray[Any]) -> None:
    finite = np.isfinite(array)
    if not finite.all():
        where = tuple(int(i) for i in np.argwhere(~finite)[0])
        place = f" at index {where}" if where else ""
        held = "NaN" if np.isnan(array[where]) else "infinity"
        raise ValueError(f"{name} holds {held}{place}; expected finite numbers")


def real_array(name: str, value: ArrayLike, *, finite: bool = True) -> NDArray[np.float64]:
    """A float64 copy. Infinity passes if `finite` is false; NaN never does."""
    array = numbers(name, value)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} holds complex numbers; expected real ones")
    require_finite(name, array if finite else np.where(np.isinf(array), 0, array))
    return np.array(array, dtype=np.float64, order="C")


def complex_array(name: str, value: ArrayLike, ndim: int, expected: str) -> NDArray[np.complex128]:
    """A finite, non-empty complex128 copy with `ndim` axes."""
    array = numbers(name, value)
    if array.ndim != ndim or array.size == 0:
        raise ValueError(f"{name} has shape {array.shape}; expected {expected}")
    require_finite(name, array)
    return np.array(array, dtype=np.complex128, order="C")


def points(name: str, value: ArrayLike) -> NDArray[np.float64]:
    """Positions as (count, 3); one point may come as three numbers."""
    array = real_array(name, value)
    if array.shape == (3,):
        return array[None]
    if array.ndim != 2 or array.shape[1] != 3:
        raise ValueError(f"{name} has shape {array.shape}; expected (count, 3): x, y and z")
    return array


def positive(name: str, value: Any) -> float:
    array = real_array(name, value)
    if array.size != 1 or array.item() <= 0:
        raise ValueError(f"{name} is {value!r}; expected one positive number")
    return float(array.item())


def count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} is {value!r}; expected a whole number")
    number = operator.index(value)
    if number < least:
        raise ValueError(f"{name} is {number}; expected {least} or more")
    return number


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} is {value!r}; expected one of {', '.join(map(repr, options))}")
    return value


def instance(name: str, value: Any, *kinds: type) -> None:
    if not isinstance(value, kinds):
        expected = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"{name} is of type {type(value).__name__}; expected {expected}")


def radians(name: str, angles: NDArray[Any], limit: float) -> None:
    """Refuse angles beyond ±`limit`, the usual sign of degrees."""
    # The slack lets through limits that were rounded to float32 or to four decimals.
    if np.abs(angles).max() > limit + 1e-4:
        raise ValueError(
            f"{name} reaches {angles.flat[np.abs(angles).argmax()]:g}; expected radians within "
            f"±{limit:.4f} (convert degrees with np.radians)"
        )


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array

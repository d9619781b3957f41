"""Where the elements are, and how they respond."""

import inspect
import warnings
from dataclasses import FrozenInstanceError
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _checks
from ._rows import distinct_rows
from ._types import Complexes, Floats

# In wavelengths. A thinner array sees a source and its mirror image nearly alike.
_FLAT = 0.01
_STRAIGHT = 1e-4
_SUSPECT_SPACING = 20
# In wavelengths. Positions that differ by less differ by rounding error.
_SAME_PLACE = 1e-9
_MOST_NAMED = 8
_MOST_COPIES = 8


class UnitsWarning(UserWarning):
    """A number looks as if it were given in other units than metres."""


class _Frozen:
    """A value whose attributes are set once, through `__dict__`.

    It pickles its public attributes, and is rebuilt from them by its constructor. So each
    parameter needs an attribute of the same name, and a new one needs a default.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"cannot set {name}: make a new {type(self).__name__}")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update((name, state[name]) for name in state if not name.startswith("_"))
        # A user's subclass may take other arguments.
        kind: Any = next(c for c in type(self).__mro__ if c.__module__.startswith("fastmusic."))
        parameters = inspect.signature(kind).parameters
        kind.__init__(self, **{name: state[name] for name in parameters if name in state})


class Array(_Frozen):
    """An array of any geometry, anywhere in space.

    Parameters
    ----------
    positions : (N, 3) array
        The elements, in metres.
    wavelength : float, optional
        In metres. Data over a band brings its own, and needs none here.
    center : (3,) array, optional
        Where angles and distances are measured from; the mean of the positions if left out.
    facing : (3,) array, optional
        Points to the front of a flat array. If left out, the normal whose largest component is
        positive. Any other array is searched all round, and its front only settles a tie between
        a source and its mirror image.
    gains : (N,) complex array, optional
        The elements' known responses. A zero marks a dead element.

    Warns
    -----
    UserWarning
        If live elements share a position, or stand in groups far apart.

    Examples
    --------
    >>> Array([[0, 0, 0], [1, 0, 0], [0, 1, 0]], wavelength=2.0).facing.round(6) + 0
    array([0., 0., 1.])
    """

    positions: Floats
    # None if it was left out. Narrowband code calls `require_wavelength` first.
    wavelength: float | Any
    center: Floats
    facing: Floats
    gains: Complexes
    # Rows: the front, then the two axes in the array's plane, the longer first.
    _frame: Floats
    # 1 for a line, 2 for a flat array, 3 for any other.
    _dimensions: int
    _given_facing: Floats | None
    # Rows: the X, Y and Z from which its angles are taken.
    _own_axes: Floats = _checks.frozen(np.eye(3))
    _cache: dict[Any, Any]

    def __init__(
        self,
        positions: ArrayLike,
        *,
        wavelength: float | None = None,
        center: ArrayLike | None = None,
        facing: ArrayLike | None = None,
        gains: ArrayLike | None = None,
    ) -> None:
        # A pickled array gave its warnings when it was first made.
        is_copy = "positions" in vars(self)
        positions = _checks.points("positions", positions)
        wavelength = None if wavelength is None else _checks.positive("wavelength", wavelength)
        responses = _element_gains(gains, len(positions))
        live = positions[responses != 0]
        if len(live) < 2 or not np.ptp(live, axis=0).any():
            raise ValueError(
                f"positions holds {len(live)} live element(s), all in one place; "
                "expected two or more, apart"
            )
        middle = positions.mean(axis=0) if center is None else _vector("center", center)
        front = None if facing is None else _vector("facing", facing)
        unit = wavelength or float(np.ptp(live, axis=0).max())
        frame, dimensions = self._axes((live - live.mean(axis=0)) / unit, front)
        self.__dict__.update(
            positions=_checks.frozen(positions),
            wavelength=wavelength,
            center=_checks.frozen(middle),
            facing=_checks.frozen(frame[0].copy()),
            gains=_checks.frozen(responses),
            _frame=frame,
            _dimensions=dimensions,
            _given_facing=front,
            _cache={},
        )
        if is_copy:
            return
        spacing = np.ptp(live, axis=0).max() / unit / len(live) ** (1 / dimensions)
        # Panels that stand far apart are sparse as a whole, but each element has a neighbour.
        if spacing > _SUSPECT_SPACING and _usual_gap(live) / unit <= 1:
            warnings.warn(
                "the elements stand in groups far apart, whose beams are too many to search as one "
                "array; give each panel a Recording of its own, and call locate_jointly",
                stacklevel=2,
            )
        elif spacing > _SUSPECT_SPACING:
            warnings.warn(
                f"the elements lie about {spacing:.0f} wavelengths apart; positions and "
                "wavelength must both be in metres (divide millimetres by 1000)",
                UnitsWarning,
                stacklevel=2,
            )
        _warn_of_repeats(live / unit, np.flatnonzero(responses))

    def __getstate__(self) -> dict[str, Any]:
        # A line's normal, projected a second time, could change in its last bit.
        return super().__getstate__() | {"facing": self._given_facing}

    def _axes(self, offsets: Floats, facing: Floats | None) -> tuple[Floats, int]:
        axes = np.linalg.eigh(offsets.T @ offsets)[1].T
        spreads = np.sqrt(np.mean((offsets @ axes.T) ** 2, axis=0))
        straight = spreads[1] < _STRAIGHT * min(1, spreads[2])
        dimensions = 1 if straight else 2 if spreads[0] < _FLAT * min(1, spreads[1]) else 3
        normal, along = axes[0], axes[2]
        if straight:
            normal = np.eye(3)[np.abs(along).round(9).argmin()] if facing is None else facing
            normal = normal - along * (normal @ along)
        if facing is None or dimensions == 3:
            sign = normal[np.abs(normal).round(9).argmax()]
        else:
            sign = facing @ normal
            if abs(sign) <= 1e-6 * np.linalg.norm(facing) * np.linalg.norm(
                facing if straight else 1
            ):
                raise ValueError(
                    f"facing is {facing.tolist()}, which lies along the array; "
                    "expected a vector that points out of it"
                )
        normal = np.sign(sign) * normal / np.linalg.norm(normal)
        return np.array([normal, along, np.cross(normal, along)]), dimensions

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        return f"Array({len(self)} elements{_wavelength_text(self)})"


class PlanarArray(Array):
    """A uniform array in its own YZ plane, facing its own +X.

    Elements are numbered row by row from the lowest Y and Z: Y runs fastest. Positions, boxes and
    Cartesian grids are the room's; angles and spherical grids are taken in the array's own axes.

    Parameters
    ----------
    columns, rows : int
        The number of elements along Y and along Z.
    wavelength : float, optional
        In metres. Data over a band needs none, if there is a `spacing`.
    spacing : float or (horizontal, vertical), optional
        In metres; half a wavelength if left out.
    gains : (N,) complex array, optional
        The elements' known responses. A zero marks a dead element.
    center : (3,) array, optional
        Its place in the room; the origin if left out.
    facing : (3,) array, optional
        Its own +X in the room; the room's if left out.
    up : (3,) array, optional
        Its own +Z is the nearest to this that lies across `facing`. If left out, the room's +Z,
        or +Y for a panel that faces straight up or down.

    Examples
    --------
    >>> PlanarArray(3, 2, wavelength=2.0).positions[:4, 1:].tolist()
    [[-1.0, -0.5], [0.0, -0.5], [1.0, -0.5], [-1.0, 0.5]]
    """

    columns: int
    rows: int
    spacing: tuple[float, float]
    up: Floats
    _given_up: Floats | None

    def __init__(
        self,
        columns: int,
        rows: int,
        *,
        wavelength: float | None = None,
        spacing: ArrayLike | None = None,
        gains: ArrayLike | None = None,
        center: ArrayLike | None = None,
        facing: ArrayLike | None = None,
        up: ArrayLike | None = None,
    ) -> None:
        columns, rows = _checks.count("columns", columns), _checks.count("rows", rows)
        if spacing is None:
            if wavelength is None:
                raise TypeError("wavelength and spacing are both left out; expected one or both")
            spacing = _checks.positive("wavelength", wavelength) / 2
        steps = _checks.real_array("spacing", spacing)
        if steps.size not in (1, 2) or (steps <= 0).any():
            raise ValueError(
                f"spacing is {spacing!r}; expected a positive number or (horizontal, vertical)"
            )
        _checks.require_memory(
            f"an array of {columns} × {rows} elements", 200.0 * columns * rows, "check the shape"
        )
        horizontal, vertical = float(steps.flat[0]), float(steps.flat[-1])
        positions = np.zeros((rows, columns, 3))
        positions[..., 1] = (np.arange(columns) - (columns - 1) / 2) * horizontal
        positions[..., 2] = (np.arange(rows)[:, None] - (rows - 1) / 2) * vertical
        middle = np.zeros(3) if center is None else _vector("center", center)
        front = _vector("facing", (1, 0, 0) if facing is None else facing)
        top = None if up is None else _vector("up", up)
        axes = _checks.frozen(_panel_axes(front, top))
        self.__dict__.update(
            columns=columns,
            rows=rows,
            spacing=(horizontal, vertical),
            up=axes[2],
            _own_axes=axes,
            _given_up=top,
        )
        super().__init__(
            positions.reshape(-1, 3) @ axes + middle,
            wavelength=wavelength,
            center=middle,
            facing=front,
            gains=gains,
        )

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"up": self._given_up}

    def _axes(self, offsets: Floats, facing: Floats | None) -> tuple[Floats, int]:
        frame, dimensions = super()._axes(offsets @ self._own_axes.T, np.eye(3)[0])
        # Y and Z are the mirror lines, which a square's principal axes need not follow.
        return (frame if dimensions == 1 else np.eye(3)) @ self._own_axes, dimensions

    def __repr__(self) -> str:
        placement = "".join(
            f", {name}=({', '.join(f'{part:zg}' for part in vector.round(9))})"
            for name, vector in placement_of(self).items()
        )
        return (
            f"PlanarArray({self.columns}, {self.rows}{_wavelength_text(self)}, "
            f"spacing=({self.spacing[0]:g}, {self.spacing[1]:g}){placement})"
        )


def _panel_axes(facing: Floats, up: Floats | None) -> Floats:
    if not facing.any():
        raise ValueError("facing is zero; expected a vector that points out of the array")
    front = facing / np.linalg.norm(facing)
    top = np.eye(3)[2 if np.hypot(*front[:2]) > 1e-6 else 1] if up is None else up
    across = np.cross(top, front)
    if np.linalg.norm(across) <= 1e-6 * np.linalg.norm(top):
        raise ValueError(
            f"up is {top.tolist()}, which lies along facing; expected a vector in the array's plane"
        )
    across /= np.linalg.norm(across)
    return np.array([front, across, np.cross(front, across)]) + 0.0


def axes_of(array: Array) -> Floats:
    """Rows: the X, Y and Z from which the array's angles are taken, in its positions' axes."""
    return array._own_axes


def dimensions_of(array: Array) -> int:
    """1 for a line, 2 for a flat array, 3 for any other."""
    return array._dimensions


def side_of(array: Array, normal: Floats) -> float:
    """1 if a normal of a nearly flat or straight array points to its front, and −1 if not."""
    facing = array._given_facing
    depth = normal[np.abs(normal).argmax()] if facing is None else facing @ normal
    return 1.0 if depth >= 0 else -1.0


def front_of_line(array: Array, along: Floats) -> Floats:
    """Where a nearly straight array would face if it were straight, whatever its unevenness."""
    squarest = array._own_axes[np.abs(array._own_axes @ along).round(1).argmin()]
    return squarest if array._given_facing is None else array._given_facing


def facing_to_keep(array: Array) -> Floats | None:
    """The `facing` that gives a copy the same front. Only a flat array's attribute shows it."""
    return array.facing if array._dimensions < 3 else array._given_facing


def frame_of(array: Array) -> Floats:
    """Rows: the front, then the two axes in the array's plane."""
    return array._frame


def is_turned(array: Array) -> bool:
    return not np.array_equal(array._own_axes, Array._own_axes)


def placement_of(array: PlanarArray) -> dict[str, Floats]:
    """The arguments that place a panel, without those that are at their defaults."""
    placement = {"center": array.center} if array.center.any() else {}
    return placement | ({"facing": array._own_axes[0], "up": array.up} if is_turned(array) else {})


def unturned(array: Array) -> Array:
    """The array in its own axes: itself, unless it is a panel that is turned in its room."""
    if not is_turned(array):
        return array
    if "unturned" not in array._cache:
        copy = object.__new__(PlanarArray)
        copy.__setstate__(array.__getstate__() | dict.fromkeys(("center", "facing", "up")))
        array._cache["unturned"] = copy
    return array._cache["unturned"]


def _usual_gap(positions: Floats) -> float:
    """The median distance from a place to the nearest other."""
    from scipy.spatial import KDTree

    places = positions[distinct_rows(positions)]
    return float(np.median(KDTree(places).query(places, 2)[0][:, 1]))


def require_wavelength(array: Array) -> float:
    if array.wavelength is None:
        raise ValueError(
            "array has no wavelength; expected one for data at a single frequency "
            "(give the array wavelength=..., or pass data over a band)"
        )
    return float(array.wavelength)


def at_wavelength(array: Array, wavelength: float | None) -> Array:
    """The same elements at another wavelength. The last few are kept, with their plans."""
    _checks.instance("array", array, Array)
    if array.wavelength == wavelength:
        return array
    copies = array._cache.setdefault("at_wavelength", {})
    copy = copies.get(wavelength)
    if copy is None:
        if len(copies) >= _MOST_COPIES:
            copies.clear()
        copy = object.__new__(type(array))
        copy.__setstate__(array.__getstate__() | {"wavelength": wavelength})
        copies[wavelength] = copy
    return copy


def _wavelength_text(array: Array) -> str:
    return "" if array.wavelength is None else f", wavelength={array.wavelength:g}"


def _warn_of_repeats(positions: Floats, indices: NDArray[np.intp]) -> None:
    """Name the elements, of these `indices`, that share a place. Positions are in wavelengths."""
    places = np.rint(positions / _SAME_PLACE)
    order = np.lexsort(places.T)
    repeats = np.flatnonzero((places[order[1:]] == places[order[:-1]]).all(axis=1))
    if len(repeats):
        ordered = indices[order]
        pairs = ", ".join(f"{ordered[i]} and {ordered[i + 1]}" for i in repeats[:_MOST_NAMED])
        more = f" and {len(repeats) - _MOST_NAMED} more pairs" if repeats[_MOST_NAMED:].size else ""
        warnings.warn(
            f"elements {pairs}{more} have the same position (counting from 0); unless they do "
            "share a place, as two polarisations may, check the table of positions",
            stacklevel=3,
        )


def _vector(name: str, value: ArrayLike) -> Floats:
    vector = _checks.real_array(name, value)
    if vector.size != 3:
        raise ValueError(f"{name} has shape {vector.shape}; expected three numbers")
    return vector.ravel()


def _element_gains(gains: ArrayLike | None, num_elements: int) -> Complexes:
    if gains is None:
        return np.ones(num_elements, dtype=np.complex128)
    expected = f"({num_elements},): one for each element"
    # A mask of the live elements is a natural way to mark the dead ones.
    is_mask = getattr(gains, "dtype", None) == np.bool_
    responses = _checks.complex_array(
        "gains", np.multiply(gains, 1.0) if is_mask else gains, 1, expected
    )
    if len(responses) != num_elements:
        raise ValueError(f"gains has shape {responses.shape}; expected {expected}")
    return responses

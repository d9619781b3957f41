"""Putting a recording together from what a file holds and what its owner says."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from ..arrays import Array, PlanarArray, facing_to_keep, placement_of
from ..channel_response import ChannelResponse
from ..data import Covariance
from ..link import Link, RisLink
from ..wideband import Wideband
from .channel_response import ResponseFile
from .conventions import NUMBERINGS, UNITS, element_numbers, metres_in, warn_of_layout
from .formats import open_variables
from .recording import FORMAT_VERSION, Recording
from .supply import ROLES, FilePath, Supply, blamed_on
from .variables import HOW_TO_NAME
from .wideband import BandFile, with_rows

# Relative. Lets through 3e8 for the speed of light, and 340 for that of sound.
_WAVELENGTH_SLACK = 0.02
_LATER_ROLES = "center", "facing", "up", "direct_path", "pilots"


def load(
    path: FilePath,
    *,
    variables: Mapping[str, str] | None = None,
    covariance: bool = False,
    num_snapshots: int | None = None,
    time_axis: int | None = None,
    positions: ArrayLike | FilePath | None = None,
    shape: tuple[int, int] | None = None,
    spacing: ArrayLike | None = None,
    center: ArrayLike | None = None,
    facing: ArrayLike | None = None,
    gains: ArrayLike | FilePath | None = None,
    wavelength: float | None = None,
    wavenumber: float | None = None,
    frequency: float | None = None,
    wave_speed: float | None = None,
    channel: ArrayLike | FilePath | None = None,
    configurations: ArrayLike | FilePath | None = None,
    units: str | None = None,
    numbering: str = "rows",
    conjugate: bool = False,
    band: tuple[float, float] | None = None,
    channels: Sequence[int] | None = None,
    sample_rate: float | None = None,
    center_frequency: float | None = None,
    window: int | float | None = None,
    clock: str | None = None,
    up: ArrayLike | None = None,
    direct_path: bool | None = None,
    pilots: ArrayLike | FilePath | None = None,
) -> Recording:
    """Read a recording from a .npz, .npy, .mat, HDF5, text, WAV, FLAC or SigMF file.

    A keyword supplies what the file lacks, or replaces what it holds. Nothing is ever unpickled.

    Parameters
    ----------
    path : str or path
    variables : dict, optional
        The file's own names, such as ``{"snapshots": "run.data", "wavenumber": "k"}``.
        An empty name ignores the file's variable for that role.
    covariance : bool
        Read a covariance: needed where a file holds one matrix without a name.
    num_snapshots : int, optional
        How many snapshots a covariance averages.
    time_axis : 0 or 1, optional
        The axis along which the snapshots follow each other; told from the shape if left out.
    positions : array or path, optional
        (N, 3) or (3, N). Two coordinates are x and y, unless a header names others.
    shape, spacing : optional
        (columns, rows) and the spacing of a `PlanarArray`, in place of `positions`.
    center, facing : (3,) arrays, optional
        As for `Array` and `PlanarArray`.
    gains, channel, configurations : arrays or paths, optional
        As for `Array` and `RisLink`.
    wavelength, wavenumber, frequency, wave_speed : float, optional
        In m, rad/m, Hz and m/s. Give the first, the second, or the last two.
    units : {"m", "cm", "mm", "um", "km", "in", "ft", "wavelengths"}, optional
        Of `positions`, `spacing` and `center`; metres unless a header says otherwise.
    numbering : {"rows", "rows-from-top", "columns", "columns-from-top"}
        How the file numbers the elements of `shape`. MATLAB's `phased.URA` uses the last.
    conjugate : bool
        Conjugate the data, gains and link, for a file with the opposite sign of phase.
    band, sample_rate, center_frequency, window : optional
        As for `Wideband.from_samples`. With a `band`, the file holds samples in time.
    channels : sequence of int, optional
        The rows of a wideband file to use, counting from 0.
    clock : {"unknown", "known"}, optional
        As for `ChannelResponse`, for a file with a `response` and its `frequencies`.
    up, direct_path, pilots : optional
        As for `PlanarArray`, `RisLink` and `locate`. The file's own are read only if `save` wrote
        them, or `variables` names them. So are `center` and `facing` beside a `shape`.

    Returns
    -------
    Recording
        In metres, and in this library's numbering and sign.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/theirs.npz", X=np.full((10, 4), 1j), k=np.pi)
    ...     names = {"snapshots": "X", "wavenumber": "k"}
    ...     load(f"{folder}/theirs.npz", variables=names, shape=(2, 2))
    Recording(4 rows × 10 snapshots, PlanarArray(2, 2, wavelength=2, spacing=(1, 1)))
    """
    names = _checked_names(variables)
    _checks.choice("numbering", numbering, NUMBERINGS)
    if units is not None:
        _checks.choice("units", units, UNITS)
    if time_axis not in (None, 0, 1):
        raise ValueError(f"time_axis is {time_axis!r}; expected 0 or 1")
    given = {
        "num_snapshots": num_snapshots,
        "positions": positions,
        "shape": shape,
        "spacing": spacing,
        "center": center,
        "facing": facing,
        "gains": gains,
        "wavelength": wavelength,
        "wavenumber": wavenumber,
        "frequency": frequency,
        "wave_speed": wave_speed,
        "channel": channel,
        "configurations": configurations,
        "band": band,
        "channels": channels,
        "sample_rate": sample_rate,
        "center_frequency": center_frequency,
        "window": window,
        "up": up,
        "direct_path": None if direct_path is None else int(direct_path),
        "pilots": pilots,
    }
    path = Path(path)
    with blamed_on(path), open_variables(path) as held:
        supply = Supply(held, names, given)
        version = _version_of(supply)
        versioned = version > 0
        # A file of version 1, or of none, may use these names for something else.
        later = {
            role: supply.get(role)
            for role in _LATER_ROLES
            if version > 1 or supply.is_given(role) or names.get(role)
        }
        band_file = BandFile(path, held, names, given)
        response = None if covariance else ResponseFile.of(supply, clock)
        wide = response.bins if response else band_file.data(covariance, time_axis)
        if wide is not None:
            array = band_file.array(
                wide, lambda own, sizes: _array(own, units, sizes, versioned, later)
            )
            link = _link(supply.get("channel"), supply.get("configurations"), len(array), True)
            link = _with_direct_path(link, later.get("direct_path"))
            wide, array = band_file.picked(wide, array, link.shape[0] if link else len(array))
            recording = _in_our_conventions(
                Recording(wide, array, link, later.get("pilots")), numbering, conjugate
            )
            return response.recording(recording) if response else recording
        role, matrix = supply.data(covariance)
        matrix = _matrix(role, matrix)
        raw_channel = supply.get("channel")
        sizes = matrix.shape if raw_channel is None else raw_channel.shape
        array = _array(supply, units, sizes, versioned, later)
        link = _link(raw_channel, supply.get("configurations"), len(array))
        link, symbols = _with_direct_path(link, later.get("direct_path")), later.get("pilots")
        if role == "covariance":
            count = supply.get("num_snapshots")
            averaged = None if count is None else _whole_numbers("num_snapshots", count, 1)[0]
            recording = Recording(Covariance(matrix, averaged), array, link, symbols)
        else:
            rows = len(array) if link is None else link.shape[0]
            snapshots = _time_last(matrix, rows, time_axis, versioned)
            recording = Recording(snapshots, array, link, symbols)
        return _in_our_conventions(recording, numbering, conjugate)


def _checked_names(variables: Mapping[str, str] | None) -> Mapping[str, str]:
    if variables is None:
        return {}
    _checks.instance("variables", variables, Mapping)
    for role, name in variables.items():
        _checks.choice("a variable's role", role, ROLES)
        _checks.instance(f"the name for {role}", name, str)
    return variables


def _version_of(supply: Supply) -> int:
    """0, unless the file says that it keeps our layout."""
    version = supply.get("format_version")
    if version is not None and version.ravel().tolist() not in ([1], [FORMAT_VERSION]):
        raise ValueError(
            f"format_version is {version.squeeze()}; this fastmusic reads up to version "
            f"{FORMAT_VERSION}, so upgrade it"
        )
    return 0 if version is None else int(version.item().real)


def _matrix(role: str, values: NDArray[Any]) -> NDArray[Any]:
    matrix = values.squeeze() if values.ndim > 2 else values
    if matrix.ndim > 2:
        raise ValueError(
            f"{role} has shape {values.shape}; expected a matrix: one frequency bin of one trial"
        )
    return np.atleast_2d(matrix)


def _whole_numbers(role: str, values: NDArray[Any], size: int) -> list[int]:
    """MATLAB stores them as doubles."""
    numbers = _checks.real_array(role, values).ravel()
    if len(numbers) != size or (numbers % 1).any():
        held = numbers.tolist() if len(numbers) < 5 else f"of shape {values.shape}"
        expected = "a whole number" if size == 1 else "two whole numbers: columns and rows"
        raise ValueError(f"{role} is {held}; expected {expected}")
    return [int(number) for number in numbers]


def _positive(supply: Supply, role: str) -> float:
    values = np.asarray(supply.get(role))
    if values.size != 1:
        raise ValueError(f"{role} has shape {values.shape}; expected one number")
    return _checks.positive(role, values.item())


def _wavelength(supply: Supply) -> float:
    roles = supply.best_of("wavelength", "wavenumber", "frequency")
    if supply.is_given("wave_speed") and not any(map(supply.is_given, roles)):
        roles = supply.best_of("frequency")
    found = {}
    if "wavelength" in roles:
        found["wavelength"] = _positive(supply, "wavelength")
    if "wavenumber" in roles:
        found["wavenumber"] = 2 * np.pi / _positive(supply, "wavenumber")
    if "frequency" in roles and supply.best_of("wave_speed"):
        found["frequency"] = _positive(supply, "wave_speed") / _positive(supply, "frequency")
    if not found:
        if roles:
            raise supply.missing(
                "wave_speed to go with the frequency",
                "--wave-speed (wave_speed=): 343 for sound in air, 299792458 for radio",
            )
        if supply.is_given("wave_speed"):
            raise supply.missing("frequency to go with the wave speed", "--frequency (frequency=)")
        raise supply.missing("wavelength, wavenumber or frequency", "--wavelength (wavelength=)")
    wavelength, *others = found.values()
    if not all(math.isclose(wavelength, other, rel_tol=_WAVELENGTH_SLACK) for other in others):
        claims = " and ".join(f"{value:.4g} m by {role}" for role, value in found.items())
        raise ValueError(f"the wavelength is {claims}; give only one, or {HOW_TO_NAME}")
    return wavelength


def _array(
    supply: Supply,
    units: str | None,
    sizes: tuple[int, ...],
    versioned: bool,
    later: dict[str, Any],
) -> Array:
    """`sizes` are the lengths of the data's axes, one of which must count the elements."""
    roles = supply.best_of("shape", "positions")
    if not roles:
        raise supply.missing("positions or shape", "--positions or --shape (positions=, shape=)")
    wavelength = _wavelength(supply)
    positions = supply.get("positions") if "positions" in roles else None
    if units and supply.header_unit and units != supply.header_unit:
        raise ValueError(f"units is {units!r}, but the positions' header says {supply.header_unit}")
    scale = metres_in(units or supply.header_unit or "m", wavelength)

    def length(role: str) -> NDArray[Any] | None:
        values = supply.get(role)
        return None if values is None else _checks.real_array(role, values).ravel() * scale

    gains = supply.get("gains")
    if gains is not None:
        gains = gains.squeeze()
    unused = () if "shape" in roles else ("spacing", "up")
    for role in filter(supply.is_given, unused):
        raise ValueError(f"{role} does not apply to an array given by its {roles[0]}")
    if positions is not None:
        positions = _three_columns(positions, sizes, versioned) * scale
        if "shape" not in roles:
            return Array(
                positions,
                wavelength=wavelength,
                center=length("center"),
                facing=supply.get("facing"),
                gains=gains,
            )
    columns, rows = _whole_numbers("shape", np.asarray(supply.get("shape")), 2)
    array = PlanarArray(
        columns,
        rows,
        wavelength=wavelength,
        spacing=length("spacing"),
        gains=gains,
        center=length("center") if "center" in later else None,
        facing=later.get("facing"),
        up=later.get("up"),
    )
    if positions is not None and not (
        len(positions) == len(array)
        and np.allclose(positions, array.positions, atol=1e-4 * wavelength)
    ):
        raise ValueError(f"positions and shape describe different arrays; {HOW_TO_NAME}")
    return array


def _three_columns(values: NDArray[Any], sizes: tuple[int, ...], versioned: bool) -> NDArray[Any]:
    given = _checks.real_array("positions", _matrix("positions", values))
    readings = [reading for reading in (given, given.T) if reading.shape[1] in (2, 3)]
    if not readings:
        raise ValueError(
            f"positions has shape {values.shape}; expected (N, 3) or (N, 2), or their transpose"
        )
    readings = [reading for reading in readings if len(reading) in sizes] or readings[:1]
    if len(readings) == 2 and not versioned:
        warn_of_layout(f"positions has shape {given.shape}; each row is taken for an element")
    return np.pad(readings[0], ((0, 0), (0, 3 - readings[0].shape[1])))


def _link(
    channel: NDArray[Any] | None,
    configurations: NDArray[Any] | None,
    num_elements: int,
    is_wideband: bool = False,
) -> RisLink | None:
    def elements_last(role: str, values: NDArray[Any]) -> NDArray[Any]:
        if is_wideband and values.ndim == 3 and values.shape[2] == num_elements:
            return values
        matrix = _matrix(role, values)
        if num_elements not in matrix.shape:
            raise ValueError(
                f"{role} has shape {values.shape}; expected {num_elements} columns, one for each "
                f"element (--var {role}= ignores a variable that is not part of a link)"
            )
        return matrix if matrix.shape[1] == num_elements else matrix.T

    if channel is None:
        if configurations is not None:
            raise ValueError("there are configurations but no channel; a link needs its channel")
        return None
    if configurations is not None:
        configurations = elements_last("configurations", configurations)
    return _as_link(elements_last("channel", channel), configurations)


def _as_link(channel: NDArray[Any], configurations: Any, direct_path: bool = False) -> RisLink:
    """A `Link` is saved as a channel with one configuration of ones."""
    is_plain = (
        configurations is not None and len(configurations) == 1 and (configurations == 1).all()
    )
    if is_plain and not direct_path:
        return Link(channel)
    return RisLink(channel, configurations, direct_path)


def _with_direct_path(link: RisLink | None, flag: NDArray[Any] | None) -> RisLink | None:
    if flag is not None and flag.ravel().tolist() not in ([0], [1]):
        raise ValueError(f"direct_path is {flag.squeeze()}; expected 0 or 1")
    if flag is None or not flag.item():
        return link
    if link is None:
        raise ValueError(
            "there is a direct path but no channel; expected the link that it bypasses"
        )
    return _as_link(link.channel, link.configurations, True)


def _time_last(
    matrix: NDArray[Any], rows: int, time_axis: int | None, versioned: bool
) -> NDArray[Any]:
    if time_axis is not None:
        return matrix if time_axis == 1 else matrix.T
    if matrix.shape == (rows, rows) and not versioned:
        warn_of_layout(
            f"snapshots has shape {matrix.shape}; each column is taken for a snapshot. Say which "
            "axis is time with --time-axis (time_axis=), or use --covariance if it is one"
        )
    return matrix.T if len(matrix) != rows == matrix.shape[1] else matrix


def _in_our_conventions(recording: Recording, numbering: str, conjugate: bool) -> Recording:
    if numbering == "rows" and not conjugate:
        return recording
    data, array, link = recording.data, recording.array, recording.link

    def signed(values: NDArray[Any]) -> NDArray[Any]:
        return values.conj() if conjugate else values

    if isinstance(array, PlanarArray):
        order = element_numbers(array.columns, array.rows, numbering)
        array = PlanarArray(
            array.columns,
            array.rows,
            wavelength=array.wavelength,
            spacing=array.spacing,
            gains=signed(array.gains[order]),
            **placement_of(array),
        )
    elif numbering == "rows":
        order = np.arange(len(array))
        array = Array(
            array.positions,
            wavelength=array.wavelength,
            center=array.center,
            facing=facing_to_keep(array),
            gains=signed(array.gains),
        )
    else:
        raise ValueError(
            f"numbering is {numbering!r}, which applies to an array given by its shape; "
            "positions are taken in the order of the data's rows"
        )
    if link is not None:
        # The rows of the data are antennas, so it is the link's columns that are renumbered.
        factors = signed(link.channel[..., order]), signed(link.configurations[:, order])
        link = _as_link(*factors, link.direct_path)
        order = np.arange(link.shape[0])
    assert not isinstance(data, ChannelResponse)
    if isinstance(data, Wideband):
        return Recording(with_rows(data, order, conjugate), array, link)
    if isinstance(data, Covariance):
        matrix = signed(data.matrix[np.ix_(order, order)])
        return Recording(Covariance(matrix, data.num_snapshots), array, link)
    pilots = None if recording.pilots is None else signed(recording.pilots)
    return Recording(signed(data[order]), array, link, pilots)

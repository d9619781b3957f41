"""Wideband recordings from a file's variables, and back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from ..arrays import Array, PlanarArray, at_wavelength, facing_to_keep
from ..wideband import SPEED_OF_LIGHT, SampleFile, Wideband, limits_of, num_rows_of
from .hdf5 import is_hdf5
from .sample_files import Channels, Streamed, acoular_samples, is_sigmf
from .supply import Supply
from .variables import Variable, find

_BLOCK = 2**14
# In power, below the median channel.
_SILENT = 1e-6
_WAVELENGTHS = "wavelength", "wavenumber", "frequency"


@dataclass(frozen=True)
class BandFile:
    """A file's variables with what its owner says, as in `Supply`, if they span a band."""

    path: Path
    held: list[Variable]
    names: Mapping[str, str]
    given: Mapping[str, Any]

    @property
    def _supply(self) -> Supply:
        return Supply(self.held, self.names, self.given)

    def _own(self, name: str) -> Any:
        """A setting that only wideband files have."""
        if self.given.get(name) is not None:
            return self.given[name]
        variable = find(self.held, name, nested=False)
        return None if variable is None else variable.read().squeeze()[()]

    def _named_samples(self) -> Variable | None:
        if self._supply.best_of("snapshots", "covariance"):
            return None
        for name, rate in ("samples", "sample_rate"), ("time_data", "time_data.sample_freq"):
            variable = find(self.held, name, nested=False)
            if variable and (find(self.held, rate, nested=False) or is_sigmf(self.path)):
                return variable
        return None

    def _holds_bins(self) -> bool:
        supply = self._supply
        if not supply.best_of("frequencies"):
            return False
        role = next(iter(supply.best_of("snapshots", "covariance")), "snapshots")
        variable = find(self.held, self.names.get(role) or role, nested=True)
        if variable is None or len(variable.shape) != 3:
            return supply.is_given("frequencies")
        # Without its axes of one, it may be a matrix at the file's wavelength.
        is_matrix = 1 in variable.shape and supply.best_of(*_WAVELENGTHS)
        return not is_matrix or supply.get("format_version") is not None

    def data(self, covariance: bool, time_axis: int | None) -> Wideband | None:
        """`None` for a file at a single frequency."""
        if self.given["band"] is not None or self._named_samples():
            if not (covariance or self._holds_bins()):
                return self._from_samples(time_axis)
            raise ValueError("band picks from samples in time; expected none for bins")
        for name in "sample_rate", "center_frequency", "window":
            if self.given[name] is not None:
                raise ValueError(f"{name} is for samples in time; give their --band (band=) too")
        if self._holds_bins():
            return self._from_bins(covariance, time_axis)
        if self.given["channels"] is not None:
            raise ValueError("channels picks from a wideband recording; expected none here")
        return None

    def _wave_speed(self) -> float:
        speed = self._supply.get("wave_speed")
        if speed is None and not is_sigmf(self.path):
            raise ValueError(
                "found no wave speed; give --wave-speed (wave_speed=): 343 for sound in air, "
                "299792458 for radio"
            )
        return SPEED_OF_LIGHT if speed is None else _checks.positive("wave_speed", speed)

    def _from_samples(self, time_axis: int | None) -> Wideband:
        variable = self._named_samples()
        rate: Any = self._supply.get("sample_rate")
        samples: Any
        if variable is None:
            samples = self._supply.data(False)[1]
        elif variable.name == "time_data" and is_hdf5(self.path) and len(variable.shape) == 2:
            samples = acoular_samples(self.path)
            rate = self._own("time_data.sample_freq") if rate is None else rate
        else:
            samples = variable.fetch() if isinstance(variable, Streamed) else variable.read()
        if rate is None:
            raise ValueError("found no sample rate; give --sample-rate (sample_rate=)")
        if not isinstance(samples, SampleFile) and samples.ndim == 2:
            is_ours = self._supply.get("format_version") is not None
            is_tall = not is_ours and samples.shape[0] > samples.shape[1]
            samples = samples.T if time_axis == 0 or (time_axis is None and is_tall) else samples
        rate, center = _checks.positive("sample_rate", rate), self._own("center_frequency")
        band = self._own("band")
        if is_sigmf(self.path) and samples.dtype.kind == "c":
            if center is None:
                raise ValueError(
                    "found no centre frequency; give --center-frequency (center_frequency=)"
                )
            band = (max(center - rate / 2, 0), center + rate / 2) if band is None else band
        if band is None:
            raise ValueError(
                "these are samples in time; give the frequencies to use with --band LOW HIGH "
                f"(band=), up to {(center or 0) + rate / 2:g} Hz"
            )
        window = self._own("window")
        if self.given["window"] is None and window is not None and window % 1 == 0:
            # MATLAB stores whole numbers as doubles.
            window = int(window)
        return Wideband.from_samples(
            samples,
            rate,
            band=band,
            wave_speed=self._wave_speed(),
            center_frequency=0 if center is None else center,
            window=window,
        )

    def _from_bins(self, covariance: bool, time_axis: int | None) -> Wideband:
        supply = self._supply
        role, values = supply.data(covariance)
        frequencies, speed = np.ravel(np.asarray(supply.get("frequencies"))), self._wave_speed()
        if values.ndim == 3 and len(values) != len(frequencies) == values.shape[2]:
            # As MATLAB's pages are.
            values = np.moveaxis(values, 2, 0)
        if role == "snapshots":
            values = values.mT if time_axis == 0 and values.ndim == 3 else values
            return Wideband(values, frequencies, wave_speed=speed)
        count: Any = supply.get("num_snapshots")
        if count is not None:
            count = _checks.positive("num_snapshots", count)
            count = count if count % 1 else int(count)
        return Wideband.from_covariances(values, frequencies, num_snapshots=count, wave_speed=speed)

    def array(self, data: Wideband, read: Callable[[Supply, tuple[int, ...]], Array]) -> Array:
        """`read` needs a wavelength, so it gets the shortest, by which it checks the units."""
        supply, channels = self._supply, self.given["channels"]
        sizes = num_rows_of(data), 0 if channels is None else np.size(channels)
        given = {**self.given, "wave_speed": None}
        if supply.best_of("wavelength", "wavenumber"):
            return read(Supply(self.held, self.names, given), sizes)
        if supply.best_of("shape", "positions") == ["shape"] and not supply.best_of("spacing"):
            raise supply.missing("spacing to go with the shape", "--spacing (spacing=)")
        given |= {"wavelength": data.wave_speed / limits_of(data)[1], "frequency": None}
        return at_wavelength(read(Supply(self.held, self.names, given), sizes), None)

    def picked(self, data: Wideband, array: Array, rows: int) -> tuple[Wideband, Array]:
        """The channels asked for, which must be `rows`; or their positions too, if all have one."""
        channels, count = self.given["channels"], num_rows_of(data)
        if channels is None:
            if count > rows:
                raise ValueError(
                    f"there are {count} channels for {rows} positions or antennas"
                    f"{_spare_channels(data)}; pick {rows} with --channels (channels=), "
                    "counting from 0"
                )
            return data, array
        picks = [_checks.count("each of channels", each, least=0) for each in channels]
        if not picks or max(picks) >= count or len(set(picks)) < len(picks):
            raise ValueError(
                f"channels is {picks}; expected different numbers from 0 to {count - 1}, as "
                "channels count from 0"
            )
        if len(picks) < rows == count == len(array) and not isinstance(array, PlanarArray):
            array = Array(
                array.positions[picks],
                wavelength=array.wavelength,
                center=array.center,
                facing=facing_to_keep(array),
                gains=array.gains[picks],
            )
        return with_rows(data, picks), array


def _spare_channels(data: Wideband) -> str:
    """Which channels are silent, or copies of others, as a phrase."""
    samples = data.samples
    if samples is None:
        return ""
    count, length = samples.shape
    gram = np.zeros((count, count), np.result_type(samples.dtype, float))
    # Up to 16 blocks, from all through the recording.
    for start in range(0, length, max(_BLOCK, length // 16)):
        stop = min(start + _BLOCK, length)
        block = (
            samples.read(start, stop) if isinstance(samples, SampleFile) else samples[:, start:stop]
        )
        block = block - block.mean(axis=1, keepdims=True, dtype=gram.dtype)
        gram += block @ block.conj().T
    powers, notes = gram.diagonal().real, []
    is_silent = powers <= _SILENT * np.median(powers)
    for channel in range(count):
        is_same = np.abs(gram[channel]) ** 2 >= (1 - _SILENT) * powers[channel] * powers
        originals = np.flatnonzero((is_same & ~is_silent)[:channel])
        if is_silent[channel]:
            notes.append(f"channel {channel} is silent")
        elif len(originals):
            notes.append(f"channel {channel} is a copy of channel {originals[0]}")
    return f" ({', '.join(notes) or 'none is silent, or a copy of another'})"


def with_rows(
    data: Wideband, rows: Sequence[int] | NDArray[Any], conjugate: bool = False
) -> Wideband:
    """Some rows in another order, and conjugated if asked."""
    picks, speed = list(rows), data.wave_speed

    def signed(values: NDArray[Any]) -> NDArray[Any]:
        return values.conj() if conjugate else values

    frequencies = np.asarray(data.frequencies)
    if data.snapshots is not None:
        return Wideband(signed(data.snapshots[:, picks]), frequencies, wave_speed=speed)
    if data.matrices is not None:
        matrices, count = signed(data.matrices[:, picks][..., picks]), data.num_snapshots
        return Wideband.from_covariances(
            matrices, frequencies, num_snapshots=count, wave_speed=speed
        )
    samples = data.samples
    if conjugate and samples.dtype.kind != "c":
        raise ValueError("conjugate is set, but real samples have no sign of phase to change")
    assert data.sample_rate is not None and data.band is not None
    return Wideband.from_samples(
        samples.picked(picks, conjugate)
        if isinstance(samples, Channels)
        else signed(samples[picks]),
        data.sample_rate,
        band=data.band,
        wave_speed=speed,
        center_frequency=data.center_frequency,
        window=data.window,
    )


def variables_of(data: Wideband) -> dict[str, Any]:
    """What `BandFile` reads as the same data."""
    variables: dict[str, Any] = {"wave_speed": data.wave_speed}
    if data.samples is not None:
        names = "sample_rate", "band", "center_frequency", "window"
        variables |= {name: getattr(data, name) for name in names}
        variables["samples"] = np.asarray(data.samples)
    elif data.snapshots is not None:
        variables |= {"snapshots": data.snapshots, "frequencies": data.frequencies}
    else:
        variables |= {"covariance": data.matrices, "frequencies": data.frequencies}
        variables["num_snapshots"] = data.num_snapshots
    return {name: value for name, value in variables.items() if value is not None}

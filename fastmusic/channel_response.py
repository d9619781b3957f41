"""One transmitter's channel, measured at many frequencies."""

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._types import Complexes, Floats
from .arrays import _Frozen
from .data import RealSamplesError
from .wideband import SPEED_OF_LIGHT, checked_frequencies

CLOCKS = ("unknown", "known")


class ChannelResponse(_Frozen):
    """A sum of paths, each of them gain · exp(−2πj·f·delay) · steering(place, f).

    A search gives the direct path first, and the others as its echoes.

    Parameters
    ----------
    values : (F, rows) or (F, rows, packets) complex array
        A frequency or a packet that holds only zeros counts as not measured.
    frequencies : (F,) array
        In hertz, with the carrier included. They may come in any order, and have gaps.
    clock : {"unknown", "known"}
        If known, the direct path's delay is its length over `wave_speed`. If unknown, each
        packet has a delay and a complex factor of its own.
    wave_speed : float, optional
        In metres a second; light's if left out.

    Examples
    --------
    >>> ChannelResponse(np.full((3, 8), 1j), [3.4e9, 3.5e9, 3.6e9])
    ChannelResponse(8 rows, 3 frequencies from 3.4e+09 to 3.6e+09 Hz, 1 packet, unknown clock)
    """

    values: Complexes
    frequencies: Floats
    clock: str
    wave_speed: float

    def __init__(
        self,
        values: ArrayLike,
        frequencies: ArrayLike,
        *,
        clock: str = "unknown",
        wave_speed: float = SPEED_OF_LIGHT,
    ) -> None:
        given = _checks.numbers("values", values)
        if given.dtype.kind != "c":
            raise RealSamplesError(
                "values holds real numbers; expected a complex response at each frequency "
                "(np.fft.rfft makes one of an impulse response)"
            )
        _checks.require_memory(f"values of shape {given.shape}", 16.0 * given.size, "use fewer")
        expected = "(frequencies, rows) or (frequencies, rows, packets)"
        response = _checks.complex_array("values", given, 3 if given.ndim == 3 else 2, expected)
        self.__dict__.update(
            values=_checks.frozen(response),
            frequencies=distinct_frequencies(frequencies, response.shape),
            clock=_checks.choice("clock", clock, CLOCKS),
            wave_speed=_checks.positive("wave_speed", wave_speed),
        )

    def __repr__(self) -> str:
        count, rows, packets = packets_of(self).shape
        return (
            f"ChannelResponse({rows} rows, {count} frequencies from {self.frequencies.min():g} to "
            f"{self.frequencies.max():g} Hz, {packets} packet{'s' * (packets > 1)}, "
            f"{self.clock} clock)"
        )


def packets_of(data: ChannelResponse) -> Complexes:
    """The values as (F, rows, packets)."""
    return data.values.reshape(*data.values.shape[:2], -1)


def distinct_frequencies(frequencies: ArrayLike, shape: tuple[int, ...] | None = None) -> Floats:
    """Two or more, for values of `shape` if it is given."""
    hertz = checked_frequencies(frequencies, "values", shape or (max(np.size(frequencies), 1),))
    if len(hertz) < 2:
        raise ValueError(
            "frequencies holds one value; expected two or more, to see a delay by "
            "(a channel at one frequency is a snapshot)"
        )
    rising = np.sort(hertz)
    repeated = rising[1:][np.diff(rising) == 0]
    if len(repeated):
        raise ValueError(
            f"frequencies holds {repeated[0]:.12g} twice; expected each once, in double precision "
            "(repeated measurements are packets, on the last axis)"
        )
    return hertz

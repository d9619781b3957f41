"""A measurement, with all that a search must know about it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Complexes
from ..arrays import Array
from ..channel_response import ChannelResponse
from ..data import REAL_SAMPLES, Covariance, RealSamplesError
from ..link import RisLink
from ..model.pilots import as_pilots, checked_pilots
from ..wideband import Wideband, num_rows_of

# The latest. Version 2 adds a panel's place, a direct path and pilots.
FORMAT_VERSION = 2


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Recording:
    """What `load` returns and `save` takes.

    Parameters
    ----------
    data : (rows, T) complex array, Covariance, Wideband or ChannelResponse
        One row for each element, or with a link for each antenna and configuration.
    array : Array
    link : RisLink, optional
    pilots : (K, T) or (K, L, T) array, optional
        The users' known symbols.

    Examples
    --------
    >>> from fastmusic import PlanarArray
    >>> Recording(np.full((4, 10), 1j), PlanarArray(2, 2, wavelength=1.0))
    Recording(4 rows × 10 snapshots, PlanarArray(2, 2, wavelength=1, spacing=(0.5, 0.5)))
    """

    data: Complexes | Covariance | Wideband | ChannelResponse
    array: Array
    link: RisLink | None
    pilots: Complexes | None = None

    def __init__(
        self,
        data: ArrayLike | Covariance | Wideband | ChannelResponse,
        array: Array,
        link: RisLink | None = None,
        pilots: ArrayLike | None = None,
    ) -> None:
        _checks.instance("array", array, Array)
        if link is not None:
            _checks.instance("link", link, RisLink)
            if link.shape[1] != len(array):
                raise ValueError(
                    f"channel has shape {link.channel.shape}; expected one column for each of "
                    f"the array's {len(array)} elements"
                )
        kept = (
            data if isinstance(data, Covariance | Wideband | ChannelResponse) else _snapshots(data)
        )
        rows, held = _rows_and_description(kept)
        if rows != (len(array) if link is None else link.shape[0]):
            expected = (
                f"{len(array)} rows, one for each element"
                if link is None
                else f"{link.shape[0]} rows: {len(link.configurations)} configurations of "
                f"{link.channel.shape[-2]} antennas"
            )
            raise ValueError(f"{held}; expected {expected}")
        if pilots is not None:
            if not isinstance(kept, np.ndarray):
                raise TypeError(
                    f"data is a {type(kept).__name__}; with pilots, expected (rows, T) snapshots"
                )
            checked_pilots(pilots, link, None, kept.shape[1])
            pilots = _checks.frozen(as_pilots(pilots))
        self.__dict__.update(data=kept, array=array, link=link, pilots=pilots)

    def __repr__(self) -> str:
        data = self.data
        held = (
            "{} rows × {} snapshots".format(*data.shape) if isinstance(data, np.ndarray) else data
        )
        pilots = None if self.pilots is None else f"pilots of shape {self.pilots.shape}"
        parts = [part for part in (held, self.array, self.link, pilots) if part is not None]
        return f"Recording({', '.join(map(str, parts))})"


def _rows_and_description(
    data: Complexes | Covariance | Wideband | ChannelResponse,
) -> tuple[int, str]:
    if isinstance(data, ChannelResponse):
        return data.values.shape[1], f"response has shape {data.values.shape}"
    if isinstance(data, Wideband):
        return num_rows_of(data), f"data has {num_rows_of(data)} channels"
    if isinstance(data, Covariance):
        return len(data.matrix), f"covariance has shape {data.matrix.shape}"
    return len(data), f"snapshots has shape {data.shape}"


def _snapshots(data: ArrayLike) -> Complexes:
    given = _checks.numbers("snapshots", data)
    snapshots = _checks.complex_array("snapshots", given, 2, "(rows, T)")
    if given.dtype.kind != "c":
        raise RealSamplesError(REAL_SAMPLES.format("snapshots"))
    # Single precision is kept, because it tells a search how much of the data is rounding error.
    return _checks.frozen(snapshots.astype(np.complex64) if given.itemsize == 8 else snapshots)

"""A band as one observation for each of its bins."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _checks
from .._types import Floats, Indices
from ..arrays import Array, at_wavelength
from ..data import Covariance, RealSamplesError
from ..link import RisLink, links_by_frequency
from ..wideband import Wideband, covariances_of, limits_of, num_rows_of
from .observation import Observation, observe, rows_of
from .stft import transformed, window_for

# In bin spacings. A bin whose power is centred farther away holds mostly a neighbour's leakage.
_LEAKAGE = 0.6


@dataclass(frozen=True, eq=False)
class Bins:
    """The bins that hold something, the highest first."""

    # At the top of the band: a bin's frequency is its scale times that one's.
    array: Array
    scales: Floats
    observations: list[Observation]
    # Where each stands among the data's bins.
    indices: Indices


def top_of_band(data: Wideband, array: Array) -> Array:
    return at_wavelength(array, data.wave_speed / limits_of(data)[1])


def at_one_frequency(link: RisLink | None) -> RisLink | None:
    """The link, or its first matrix: enough to check a shape with."""
    is_many = isinstance(link, RisLink) and link.channel.ndim == 3
    return links_by_frequency(link, len(link.channel) if link and is_many else 1)[0]


def noise_by_frequency(noise: Any, count: int, rows: int) -> list[Any]:
    """`noise` for each bin. With as many bins as rows, a square one is a covariance."""
    if noise is None or isinstance(noise, Covariance):
        return [noise] * count
    values = _checks.numbers("noise", noise)
    if values.shape in ((), (rows,), (rows, rows)):
        return [values] * count
    if values.shape not in ((count, rows), (count, rows, rows)):
        raise ValueError(
            f"noise has shape {values.shape}; expected ({rows},) or ({rows}, {rows}), "
            f"or {count} of either"
        )
    return list(values)


def _require_rows(data: Wideband, array: Array, link: RisLink | None) -> None:
    expected, reason = rows_of(array, link)
    if num_rows_of(data) != expected:
        is_turned = data.samples is not None and data.samples.shape[1] == expected
        hint = "; transpose it" if is_turned else ""
        raise ValueError(f"data has {num_rows_of(data)} rows; expected {expected}, {reason}{hint}")


def observe_bins(data: Wideband, array: Array, link: RisLink | None, noise: Any) -> Bins:
    """Check `data` against the array and the link, and whiten each bin."""
    top, parts, frames = top_of_band(data, array), list[Any](), data.num_snapshots
    _require_rows(data, top, at_one_frequency(link))
    if data.samples is not None:
        transform = transformed(data, window_for(data, array))
        frequencies, frames = transform.centroids, transform.num_frames
        is_own = np.abs(frequencies - transform.frequencies) < _LEAKAGE * transform.spacing
        if not (is_own & (frequencies > 0)).any():
            raise ValueError(
                f"band is {data.band}, where there is only the leakage of sound outside it; "
                "expected a band that holds the signal"
            )
        pairs = zip(transform.factors, is_own & (frequencies > 0), strict=True)
        parts = [factor if own and factor.any() else None for factor, own in pairs]
    elif data.snapshots is not None:
        frequencies = np.asarray(data.frequencies)
        parts = [part if part.any() else None for part in data.snapshots]
    else:
        frequencies, parts = np.asarray(data.frequencies), covariances_of(data)
    links = links_by_frequency(link, len(parts))
    noises = noise_by_frequency(noise, len(parts), num_rows_of(data))
    observations, indices = [], []
    failure = ValueError("data is all zeros; expected some signal or noise")
    for index in np.argsort(-frequencies, kind="stable"):
        if parts[index] is None:
            continue
        try:
            seen = observe(parts[index], top, links[index], noises[index])
        except RealSamplesError as error:
            # As the last bin of a real recording's transform is.
            failure = error
            continue
        except ValueError as error:
            raise type(error)(f"at {frequencies[index]:g} Hz, {error}") from None
        if data.samples is not None:
            seen = replace(seen, scale=1 / (frames or 1), num_snapshots=frames, doubts=())
        observations.append(seen)
        indices.append(index)
    if not observations:
        raise failure
    scales = frequencies[indices] / limits_of(data)[1]
    return Bins(top, scales, observations, np.array(indices))

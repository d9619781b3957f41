"""A channel response, checked and whitened, with its model; and the sum of its packets."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._types import Complexes, Floats
from ..arrays import Array, at_wavelength
from ..channel_response import ChannelResponse, packets_of
from ..link import RisLink, links_by_frequency
from ..model.direct_path import without_direct_path
from ..model.manifold import ArrayManifold
from ..model.paths import PathModel
from .bins import at_one_frequency, noise_by_frequency
from .delays import DelayAxis
from .observation import POWER_RANGE, Whitener, checked_noise, marked_live, rows_of


def energy_of(values: Complexes) -> float:
    return float(np.vdot(values, values).real)


class Alignment(NamedTuple):
    """What each packet adds to all paths: a factor, of a unit vector of them, and a delay."""

    factors: Complexes
    delays: Floats


@dataclass(frozen=True, eq=False)
class Channel:
    # (F, rows, packets), with white noise and unit energy; the data is `size` times this.
    values: Complexes
    size: float
    model: PathModel
    axis: DelayAxis
    num_live: int
    is_clock_known: bool

    @property
    def num_packets(self) -> int:
        return self.values.shape[2]

    @property
    def num_values(self) -> int:
        """In one packet."""
        return len(self.values) * self.num_live

    @property
    def is_in_step(self) -> bool:
        """Whether the packets add as they are."""
        return self.is_clock_known or self.num_packets == 1

    def in_step(self) -> Alignment:
        count = self.num_packets
        return Alignment(np.full(count, count**-0.5, np.complex128), np.zeros(count))

    def aligned_to(self, template: Complexes) -> Alignment:
        """The likeliest alignment, if the channel is `template`, (F, rows)."""
        delays, sums = self.axis.peaks((template.conj()[:, None] @ self.values)[:, 0])
        return Alignment(sums / (np.linalg.norm(sums) + 1e-300), delays)

    def combined(self, alignment: Alignment) -> Complexes:
        """(F, rows): the packets' maximum-ratio sum, whose noise is that of one packet."""
        weights = (alignment.factors * self.model.phases(alignment.delays)).conj()
        return (self.values @ weights[..., None])[..., 0]


def at_top_frequency(data: ChannelResponse, array: Array) -> Array:
    return at_wavelength(array, data.wave_speed / float(data.frequencies.max()))


def require_rows(data: ChannelResponse, array: Array, link: RisLink | None) -> None:
    rows, reason = rows_of(array, at_one_frequency(link))
    if data.values.shape[1] != rows:
        raise ValueError(
            f"data has {data.values.shape[1]} rows, in values of shape {data.values.shape}; "
            f"expected {rows}, {reason}"
        )


def _whitened(
    columns: Complexes, array: Array, bare: ArrayManifold, link: RisLink | None, noise: Any
) -> tuple[Complexes, ArrayManifold, int]:
    """Columns that share a link and a noise; their manifold; and the number of live rows."""
    spread = checked_noise(noise, len(columns))
    if link is not None and link.direct_path:
        columns, link, spread = without_direct_path(columns, link, spread)
    live = columns.any(axis=1) & marked_live(array, link, len(columns))
    if np.count_nonzero(live) < 2:
        raise ValueError("data is zero on all live rows, or all but one; expected two or more")
    whitener, manifold = Whitener.of(spread, live), bare.through(link)
    if whitener is not None:
        columns, manifold = whitener.apply(columns), manifold.whitened(whitener.forward)
    return columns, manifold, int(np.count_nonzero(live))


def _mean_power(noise: Any, rows: int) -> float:
    spread = checked_noise(noise, rows)
    if spread is None:
        return 1.0
    return float((spread if spread.ndim == 1 else spread.diagonal().real).mean())


def observe_channel(
    data: ChannelResponse, array: Array, bare: ArrayManifold, link: RisLink | None, noise: Any
) -> Channel:
    """`bare` is the array's manifold at the top frequency, with no link."""
    require_rows(data, array, link)
    values = packets_of(data)
    links = links_by_frequency(link, len(values))
    noises = noise_by_frequency(noise, *values.shape[:2])
    _checks.require_memory(f"a search of {values.shape} values", 96.0 * values.size, "use fewer")
    measured = np.flatnonzero(values.any(axis=(1, 2)))
    if len(measured) < 2:
        raise ValueError("data is zero at all frequencies, or all but one; expected two or more")
    largest = float(np.abs(values).max())
    if not POWER_RANGE[0] ** 0.5 < largest < POWER_RANGE[1] ** 0.5:
        raise ValueError(f"data reaches {largest:.3g}; expected values between 1e-55 and 1e55")
    values = values[measured][..., values.any(axis=(0, 1))]
    count, rows, packets = values.shape
    if links[0] is links[1] and noises[0] is noises[1]:
        columns = values.transpose(1, 0, 2).reshape(rows, -1)
        columns, manifold, live = _whitened(columns, array, bare, link, noises[0])
        values = columns.reshape(-1, count, packets).transpose(1, 0, 2)
        manifolds = [manifold] * count
    else:
        powers = np.array([_mean_power(noises[index], rows) for index in measured])
        parts = [
            _whitened(columns, array, bare, links[index], noises[index])
            for columns, index in zip(values, measured, strict=True)
        ]
        weights, live = np.sqrt(powers.mean() / powers), min(part[2] for part in parts)
        values = np.stack([part[0] for part in parts]) * weights[:, None, None]
        manifolds = [
            part[1].whitened(np.full(values.shape[1], weight))
            for part, weight in zip(parts, weights, strict=True)
        ]
    size = float(np.linalg.norm(values))
    model = PathModel.of(manifolds, data.frequencies[measured] / data.frequencies.max())
    values = np.ascontiguousarray(values / size)
    return Channel(values, size, model, DelayAxis.of(model.offsets), live, data.clock == "known")

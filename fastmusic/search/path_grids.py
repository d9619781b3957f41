"""The spectra and the searches on a user's grid, for a channel response."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks
from .._types import Floats
from ..arrays import Array
from ..channel_response import ChannelResponse
from ..estimation.fit import log_ratio
from ..estimation.plan import Plan
from ..estimation.report import fields_of, with_notes
from ..grids import Grid
from ..link import RisLink
from ..model.region import Region
from ..paths.direct import Arrivals, ordered, with_unknown_clock
from ..paths.estimate import estimate_paths, in_first_packet
from ..paths.fit import Paths, noise_in, paths_at
from ..sources import Sources, announce
from ..spectrum.norms import squared_norms
from ..spectrum.paths import PathProjector
from ..spectrum.pruning import highest_peaks
from ..spectrum.validation import check_search
from ..spectrum.volume import Volume
from ..subspace.channel import Alignment, at_top_frequency, energy_of
from ..subspace.observation import checked_count
from ..thresholds import FALSE_ALARM, ROUNDING, STRAY
from .unrefined import geometric_doubts

_LOADING = 0.01


class PathScan:
    """One response is one snapshot, so MUSIC, Bartlett and MVDR have the same peaks."""

    def __init__(
        self,
        data: ChannelResponse,
        array: Array,
        grid: Grid,
        link: RisLink | None,
        model: str,
        noise: Any = None,
    ) -> None:
        check_search(array, grid, model)
        self.projector = PathProjector.of(data, array, link, model, noise)
        self.channel, self.array = self.projector.observed, self.projector.numerator.array
        self.grid, self.model, self.wave_speed = grid, model, data.wave_speed

    def _power(self, load: float | None) -> Floats:
        """With R = y·yᴴ: bᴴRb / ‖b‖⁴, or 1 / (bᴴ(R + δI)⁻¹b) for δ = `load` · ‖y‖²."""
        volume, projector = Volume.of(self.grid, self.array), self.projector
        _checks.require_memory(
            f"a spectrum of shape {volume.shape}", 16.0 * volume.size, "take a slice of the grid"
        )
        out = np.empty(volume.shape)
        for box, shares, norms in projector.slabs(volume, np.float64, True):
            if load is not None:
                shares = load * (1 + load) / (np.maximum(1 - shares, 0) + load)
            out[box] = shares / norms
        energy = energy_of(projector.channel.values) * self.channel.size**2
        out *= energy / self.channel.num_packets
        out /= squared_norms(self.array, projector.gains, self.model, volume)
        return out

    def bartlett_spectrum(self) -> Floats:
        return self._power(None)

    def mvdr_spectrum(self, loading: float | None) -> Floats:
        share = _checks.positive("loading", _LOADING if loading is None else loading)
        return self._power(share / self.channel.num_values)

    def _peaks(self, projector: PathProjector, count: int) -> Floats:
        volume = Volume.of(self.grid, self.array).once_round()
        return volume.rays_at(highest_peaks(projector, volume, count, True).points)

    def _count(self, num_sources: Any) -> int:
        count = _checks.count("num_sources", num_sources, least=0)
        if count >= (values := self.channel.num_values):
            raise ValueError(
                f"num_sources is {count}, too large for a response of {values} values; "
                f"expected at most {values - 1}"
            )
        return count

    def _fitted(self, rays: Floats) -> tuple[Paths, Alignment]:
        """The paths at these rays, with the packets aligned by the first."""
        channel, alignment = self.channel, self.channel.in_step()
        if not channel.is_in_step:
            alignment = channel.aligned_to(channel.model.steering(rays[:1])[..., 0])
        values = channel.combined(alignment)
        return paths_at(channel, values, rays, self._of(values).matched(rays)[2][:, 0]), alignment

    def _of(self, values: np.ndarray) -> PathProjector:
        return PathProjector(
            replace(self.channel, values=values[..., None]), self.array, self.model
        )

    def bartlett(self, num_sources: int) -> Sources:
        count = self._count(num_sources)
        rays = self._peaks(self.projector, count)
        return self._sources(*self._fitted(rays), count) if len(rays) else _nothing(count)

    mvdr = bartlett

    def omp(self, num_sources: int) -> Sources:
        count = self._count(num_sources)
        rays = self._peaks(self.projector, min(count, 1))
        if len(rays) == 0:
            return _nothing(count)
        paths, alignment = self._fitted(rays)
        while len(paths) < min(count, math.prod(self.grid.shape)) and paths.cost > ROUNDING:
            rest = self._of(paths.residual)
            ray = self._peaks(rest, 1)
            delays = np.append(paths.delays, rest.matched(ray)[2])
            paths = paths_at(self.channel, paths.values, np.vstack([paths.rays, ray]), delays)
        return self._sources(paths, alignment, count)

    def _sources(self, paths: Paths, alignment: Alignment, count: int) -> Sources:
        """Grid points, described but not moved, with the earliest first."""
        channel, array, ones = self.channel, self.array, np.ones(len(paths))
        # A grid point's delay is good to half a resolution, and its wavefront is not judged.
        errors = ones * channel.axis.resolution / (2 * STRAY)
        arrivals = Arrivals(paths.delays, errors, paths.rays[:, 3], 1e9 * ones, paths.energies)
        if channel.is_clock_known:
            timing = ordered(arrivals, paths.delays, {})
        else:
            timing = with_unknown_clock(arrivals, channel.axis)
        paths = paths_at(
            channel, paths.values, paths.rays[timing.order], timing.delays[timing.order]
        )
        noise, doubts = noise_in(channel, paths.residual, len(paths)), dict(timing.doubts)
        free = 1 if channel.is_in_step else channel.num_packets
        search = np.log(channel.num_live / FALSE_ALARM) + free * np.log(channel.axis.num_cells)
        if log_ratio(paths.own_energies.min() / noise, float(free)) < search:
            doubts["weak_source"] = ""
        if len(paths) < count:
            doubts["fewer_sources"] = f" ({len(paths)}, not {count})"
        fields = fields_of(array, paths.rays, np.full((len(paths), 4, 4), np.nan))
        doubts |= dict.fromkeys(geometric_doubts(array, self.grid, paths.rays, fields), "")
        gains, delays = in_first_packet(channel, paths, alignment)
        found = Sources(
            **fields,
            power=np.abs(paths.gains * channel.size) ** 2 / channel.num_packets,
            fit=paths.energies / (paths.energies + paths.cost),
            explained=1 - paths.cost / energy_of(paths.values),
            noise_power=noise * channel.size**2,
            echo_of=np.where(np.arange(len(paths)) == 0, -1, 0),
            gains=gains,
            delay=delays * array.wavelength / self.wave_speed,
            **with_notes(list(doubts), doubts),
        )
        return announce(found)


def _nothing(count: int) -> Sources:
    return announce(Sources.empty(**with_notes(["fewer_sources"] if count else [])))


def music_of_paths(
    data: ChannelResponse,
    array: Array,
    grid: Grid,
    refine: bool,
    num_sources: int | None,
    link: RisLink | None,
    model: str,
    noise: Any,
) -> Sources:
    """`music_3d`. Refined, it is `locate` within the grid's limits."""
    if not refine:
        count = 1 if num_sources is None else num_sources
        return PathScan(data, array, grid, link, model, noise).bartlett(count)
    top = at_top_frequency(data, array)
    plan = Plan.of(top, Region.spanned(top, grid), model)
    return announce(estimate_paths(plan, data, link, noise, checked_count(num_sources)))

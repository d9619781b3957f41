"""`locate` over a band: each bin is a view, with the sensors of the top one at its own scale."""

from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks
from .._types import Floats
from ..arrays import Array, at_wavelength
from ..channel_response import ChannelResponse
from ..estimation.estimate import NO_RAYS, estimate_with
from ..estimation.model_error import ErrorWhitening
from ..estimation.plan import Plan, Sensors
from ..estimation.report import with_notes
from ..estimation.views import Sensor
from ..link import RisLink
from ..model.region import Region
from ..progress import report
from ..sources import Sources
from ..spectrum.wideband import scaled_layout
from ..subspace.bins import Bins, observe_bins
from ..subspace.observation import Observation
from ..subspace.signal import count_for
from ..wideband import Wideband
from .channel_response import locate_paths
from .warm_start import Initial, resumed


def _at_scale(sensor: Sensor, scale: float) -> Sensor:
    """For `scale` times the frequency. Its lattice holds the same places."""
    manifold, lattice = sensor.manifold, sensor.lattice
    rays = lattice.rays.copy()
    rays[3] /= scale
    return sensor._replace(
        manifold=manifold._replace(elements=manifold.elements * scale, scale=scale),
        lattice=lattice._replace(layout=scaled_layout(lattice.layout, scale), rays=rays),
        norms=np.zeros_like(sensor.norms),
    )


class _BinSensors(Sensors):
    def __init__(self, top: Sensors, scale: float) -> None:
        super().__init__(top.plan, top.manifold, top.undoing)
        self.top, self.scale = top, scale

    @cached_property
    def plain(self) -> Sensor:
        return _at_scale(self.top.plain, self.scale)

    @cached_property
    def wide(self) -> Sensor:
        return _at_scale(self.top.wide, self.scale)

    @cached_property
    def error_whitening(self) -> ErrorWhitening | None:
        return self.top.error_whitening

    @cached_property
    def whitened(self) -> Sensor:
        return _at_scale(self.top.whitened, self.scale)


def estimate_band(
    plan: Plan,
    bins: Bins,
    num_sources: int | None,
    starts: Floats = NO_RAYS,
    initial: Initial | None = None,
) -> Sources:
    """`plan` is for `bins.array`."""
    for observation in bins.observations:
        count_for(observation, plan.array, num_sources)

    def sensors_of(index: int, observation: Observation) -> Sensors:
        top = plan.sensors(observation.link, observation.whitener)
        return _BinSensors(top, float(bins.scales[index]))

    warm = resumed(plan, bins.observations, num_sources, initial, sensors_of)
    return warm or estimate_with(plan, bins.observations, sensors_of, num_sources, starts)


def with_any_wavelength(array: Array) -> Array:
    """The array, at its own width if it has no wavelength: enough to check a region with."""
    return at_wavelength(array, array.wavelength or float(np.ptp(array.positions, axis=0).max()))


def locate_band(
    data: Wideband | ChannelResponse,
    link: RisLink | None,
    arguments: dict[str, Any],
    initial: Initial | None = None,
) -> Sources:
    """`arguments` are a `Locator`'s, and `link` stands in for its own."""
    link = arguments["link"] if link is None else link
    if isinstance(data, ChannelResponse):
        return locate_paths(data, link, arguments)
    bins = observe_bins(data, arguments["array"], link, arguments["noise"])
    limits = map(arguments.get, ("distance", "azimuth", "elevation", "box"))
    plan = Plan.of(bins.array, Region.asked(bins.array, *limits), arguments["model"])
    return estimate_band(plan, bins, arguments["num_sources"], initial=initial)


def is_stack_of_bands(stack: Any) -> bool:
    kinds = Wideband, ChannelResponse
    return isinstance(stack, list | tuple) and any(isinstance(each, kinds) for each in stack)


def each_band(stack: Any, links: Any, arguments: dict[str, Any]) -> list[Sources]:
    """`Locator.batch`, one trial after another."""
    links = [links] * len(stack) if links is None or isinstance(links, RisLink) else list(links)
    if len(links) != len(stack):
        raise ValueError(f"links holds {len(links)}; expected one for each of {len(stack)} trials")
    results = []
    for data, link in zip(stack, links, strict=True):
        _checks.instance("each of stack", data, Wideband, ChannelResponse)
        try:
            results.append(locate_band(data, link, arguments))
        except ValueError as error:
            results.append(Sources.empty(**with_notes(["bad_trial"], {"bad_trial": f": {error}"})))
        report(len(results), len(stack))
    return results

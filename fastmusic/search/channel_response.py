"""The searches of a channel response."""

from typing import Any

from ..channel_response import ChannelResponse
from ..estimation.plan import Plan
from ..link import RisLink
from ..model.region import Region
from ..paths.estimate import estimate_paths
from ..sources import Sources
from ..subspace.channel import at_top_frequency


def locate_paths(data: ChannelResponse, link: RisLink | None, arguments: dict[str, Any]) -> Sources:
    """`arguments` are a `Locator`'s."""
    array = at_top_frequency(data, arguments["array"])
    limits = map(arguments.get, ("distance", "azimuth", "elevation", "box"))
    plan = Plan.of(array, Region.asked(array, *limits), arguments["model"])
    return estimate_paths(plan, data, link, arguments["noise"], arguments["num_sources"])

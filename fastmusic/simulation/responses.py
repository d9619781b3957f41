"""Channel responses of made-up paths."""

import numpy as np

from .. import _checks
from .._types import Complexes
from ..channel_response import CLOCKS, ChannelResponse
from ..model.path_scene import PathScene
from ..subspace.delays import DelayAxis
from .channels import complex_normal


def simulate_response(
    paths: PathScene,
    noise_power: float,
    bypass: float,
    wave_speed: float,
    seed: np.random.Generator,
) -> ChannelResponse:
    """`bypass` is the power of a path around the surface, over that of the first through it."""
    waves, link, count = paths.waves(), paths.links[0], paths.num_packets
    _checks.require_memory(f"{count} packets", 48.0 * count * waves[..., :1].size, "ask for fewer")
    values, scales = waves.sum(axis=2), paths.frequencies / paths.frequencies.max()
    reach = DelayAxis.of(scales - scales.mean()).reach

    def random_turns(size: int) -> Complexes:
        """(F, size): any phase, and any delay in the first half of those that are searched."""
        phases, delays = seed.random((2, size))
        return np.exp(-2j * np.pi * (phases + np.outer(scales, delays * reach / 2)))

    if bypass and link is not None and waves.size:
        size = np.sqrt(bypass * np.mean(np.abs(waves[..., 0]) ** 2))
        values += size * np.tile(random_turns(link.channel.shape[-2]), len(link.configurations))
    turns = np.ones((len(scales), count)) if paths.is_clock_known else random_turns(count)
    values = values[..., None] * turns[:, None]
    clean = ChannelResponse(
        values if count > 1 else values[..., 0],
        paths.frequencies,
        clock=CLOCKS[paths.is_clock_known],
        wave_speed=wave_speed,
    )
    return noisy_response(clean, noise_power, seed) if noise_power else clean


def noisy_response(
    data: ChannelResponse, power: float, seed: np.random.Generator
) -> ChannelResponse:
    noise = complex_normal(seed, (1, data.values.size), power).reshape(data.values.shape)
    return ChannelResponse(
        data.values + noise, data.frequencies, clock=data.clock, wave_speed=data.wave_speed
    )

"""Wideband data of made-up scenes."""

import numpy as np

from ..channel_response import ChannelResponse
from ..wideband import Wideband
from .channels import complex_normal
from .responses import noisy_response


def with_noise(
    data: Wideband | ChannelResponse, power: float, generator: np.random.Generator
) -> Wideband | ChannelResponse:
    """With white noise of one power in every bin."""
    if isinstance(data, ChannelResponse):
        return noisy_response(data, power, generator)
    assert data.snapshots is not None and data.frequencies is not None
    count, rows, length = data.snapshots.shape
    noise = complex_normal(generator, (count * rows, length), power).reshape(count, rows, length)
    return Wideband(data.snapshots + noise, data.frequencies, wave_speed=data.wave_speed)

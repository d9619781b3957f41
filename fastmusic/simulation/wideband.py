"""Wideband data of made-up scenes."""

import numpy as np

from ..wideband import Wideband
from .channels import complex_normal


def with_noise(data: Wideband, power: float, generator: np.random.Generator) -> Wideband:
    """With white noise of one power in every bin."""
    assert data.snapshots is not None and data.frequencies is not None
    count, rows, length = data.snapshots.shape
    noise = complex_normal(generator, (count * rows, length), power).reshape(count, rows, length)
    return Wideband(data.snapshots + noise, data.frequencies, wave_speed=data.wave_speed)

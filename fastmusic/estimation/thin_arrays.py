"""Nearly straight arrays, such as a line whose positions were surveyed.

They hardly see a turn about their length, so a free fit drifts round it and takes the azimuth
along. Where the region is narrow that way, it holds the source, as it does for a true line.
"""

import numpy as np

from .._types import Floats
from ..arrays import Array
from ..kernels.compile import helper
from ..kernels.newton import Prior
from ..model.region import Region
from ..thresholds import CLIFF


@helper
def is_thin(sharpness: Floats, axis: int) -> bool:
    """Whether the beam along an axis is wider than the sky, and far wider than along the length."""
    return sharpness[axis] ** 2 < min(1.0, sharpness[1] ** 2 / CLIFF)


def in_front(array: Array, region: Region, samples: Floats) -> Floats:
    """The region's `samples`, less those behind a flat array that is searched in front only."""
    return samples[samples[:, :3] @ array._frame[0] >= -1e-3] if region.front_only else samples


def frame_along_region(array: Array, region: Region) -> Floats | None:
    """A frame whose third axis is across both the array and the region; `None` unless both are
    thin that way."""
    across, along = array._frame[[0, 2]], array._frame[1]
    sharpness = 2 * np.pi * (array.positions @ array._frame.T).std(axis=0) / array.wavelength
    if array._dimensions == 1 or not is_thin(sharpness, 2):
        return None
    cosines = in_front(array, region, region.samples())[:, :3] @ across.T
    if len(cosines) < 2:
        return None
    narrowest = np.linalg.eigh(np.cov(cosines.T))[1][:, 0]
    if np.ptp(cosines @ narrowest) >= 1:
        return None
    ahead = np.array([narrowest[1], -narrowest[0]])
    ahead *= np.copysign(1, (cosines @ ahead).mean())
    return np.array([ahead @ across, along, np.cross(ahead @ across, along)])


def held_by(prior: Prior, covariance: Floats) -> Floats:
    """Own rays' covariances, given that the third cosine lies within the prior."""
    variance = prior.widths[2] ** 2 + np.ptp(prior.bounds[2]) ** 2 / 4
    ties = covariance[..., 2:3, :]
    return covariance - ties.mT @ ties / (ties[..., 2:3] + variance)

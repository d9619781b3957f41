"""Nearly straight or nearly flat arrays, such as those whose positions were surveyed.

A straight one hardly sees a turn about its length, so a free fit drifts round it and takes the
azimuth along. Where the region is narrow that way, it holds the source, as for a true line. A flat
one tells front from back only by its slight depth, which may be no more than the survey's error.
"""

import numpy as np

from .._types import Floats
from ..arrays import Array, side_of
from ..kernels.compile import helper
from ..kernels.lattice import Lattice
from ..kernels.newton import Prior
from ..model.region import Region
from ..thresholds import CLIFF, RIM, STRAY, TIE
from .views import Search, Sensor


@helper
def is_thin(sharpness: Floats, axis: int) -> bool:
    """Whether the beam along an axis is wider than the sky, and far wider than along the length."""
    return sharpness[axis] ** 2 < min(1.0, sharpness[1] ** 2 / CLIFF)


@helper
def is_nearly_straight(sensor: Sensor) -> bool:
    return sensor.manifold.dimensions > 1 and is_thin(sensor.lattice.sharpness, 2)


@helper
def is_two_sided(lattice: Lattice, dimensions: int, prior: Prior) -> bool:
    """Whether both sides of a nearly flat array are searched. A scan sees them as one lobe."""
    is_shallow = dimensions == 3 and is_thin(lattice.sharpness, 0)
    return is_shallow and prior.bounds[0, 0] < -RIM and prior.bounds[0, 1] > RIM


@helper
def has_mirror_images(search: Search) -> bool:
    sensor = search.views[0].sensor
    return is_two_sided(sensor.lattice, sensor.manifold.dimensions, search.prior)


@helper
def mirror_images(rays: Floats) -> Floats:
    images = rays.copy()
    for k in range(len(images)):
        images[k, 0] = -images[k, 0]
    return images


@helper
def choice_of_side(
    prior: Prior, old: Floats, new: Floats, gain: float, expected: float
) -> tuple[bool, bool]:
    """Whether a ray moves to its `new` place on the other side, and whether that is in doubt.

    It would `gain` so much log-likelihood, where a true depth would give one side `expected`. If
    the depth is only an error of the survey, both sides misfit alike, however clean the data.
    """
    if not old[0, 0] * new[0, 0] < -(RIM**2):
        return False, False
    if abs(gain) > max(TIE, expected / 2):
        # Errors of the survey give the gain a variance of 2·expected.
        return gain > 0, gain**2 < STRAY**2 * 2 * expected
    least, most = prior.bounds[0, 0], prior.bounds[0, 1]
    old_is_inside, new_is_inside = least <= old[0, 0] <= most, least <= new[0, 0] <= most
    if old_is_inside != new_is_inside:
        return new_is_inside, False
    return new[0, 0] > 0, True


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
    narrowest, widest = np.linalg.eigh(np.cov(cosines.T))[1].T
    if (cut := region.cut_across(along)) is not None:
        narrowest = across @ cut[:3] / np.linalg.norm(across @ cut[:3])
    elif np.abs(cosines @ narrowest).max() > 1 - RIM:
        # A cone is narrow along its own axis, but that cosine does not hold the turn.
        narrowest = widest
    if cut is None and np.ptp(cosines @ narrowest) >= 1:
        return None
    ahead = np.array([narrowest[1], -narrowest[0]])
    depths = cosines @ ahead
    has_both = depths.min() < -RIM and depths.max() > RIM
    ahead *= side_of(array, ahead @ across) if has_both else np.copysign(1, depths.mean())
    return np.array([ahead @ across, along, np.cross(ahead @ across, along)])

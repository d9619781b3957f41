"""Between angles, directions and positions."""

import numpy as np
from numpy.typing import ArrayLike

from .._types import Floats

# Metres. A point at the very centre has no direction; this near, any gives the same phases.
_NEAREST = 1e-12


def direction_of(azimuth: ArrayLike, elevation: ArrayLike) -> Floats:
    """Unit vectors, (..., 3)."""
    level = np.cos(elevation)
    parts = np.cos(azimuth) * level, np.sin(azimuth) * level, np.sin(elevation)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def once_round(azimuths: Floats) -> tuple[Floats, bool]:
    """A monotonic axis with each azimuth once, and whether it goes all the way round."""
    turned = np.abs(azimuths - azimuths[0])
    count = int(np.count_nonzero(turned < 2 * np.pi - 1e-6))
    is_closed = count > 2 and 2 * np.pi - turned[count - 1] < 1.001 * np.diff(turned).max()
    return azimuths[:count], bool(is_closed)


def angles_of(directions: Floats, axes: Floats | None = None) -> tuple[Floats, Floats]:
    """Azimuth and elevation of vectors (..., 3), taken from the rows of `axes` if it is given."""
    if axes is not None:
        directions = directions @ axes.T
    x, y, z = directions[..., 0], directions[..., 1], directions[..., 2]
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def spherical_to_cartesian(azimuth: ArrayLike, elevation: ArrayLike, distance: ArrayLike) -> Floats:
    """Positions (..., 3) about the origin, from angles in radians and distances in metres.

    Examples
    --------
    >>> spherical_to_cartesian(np.pi / 2, 0, 4).round(6)
    array([0., 4., 0.])
    """
    return direction_of(azimuth, elevation) * np.asarray(distance, dtype=float)[..., None]


def rays_of(offsets: Floats) -> Floats:
    """Offsets (..., 3) from a centre as rays (..., 4): a unit vector, then 1 / distance.

    A ray stays finite in the far field, where a position does not.
    """
    offsets = np.array(offsets, dtype=np.float64)
    offsets[..., 0] += np.where(offsets.any(axis=-1), 0, _NEAREST)
    nearness = 1 / np.linalg.norm(offsets, axis=-1, keepdims=True)
    return np.concatenate([offsets * nearness, nearness], axis=-1)


def rays_along(azimuth: ArrayLike, elevation: ArrayLike, nearness: ArrayLike) -> Floats:
    """Rays (..., 4) from angles and 1 / distance."""
    azimuth, elevation, nearness = np.broadcast_arrays(azimuth, elevation, nearness)
    return np.concatenate([direction_of(azimuth, elevation), nearness[..., None]], axis=-1)


def shift_rays(rays: Floats, shift: Floats) -> Floats:
    """The same places, seen from a new centre at `shift` from the old one."""
    if not shift.any():
        return rays
    moved = rays_of(rays[..., :3] - rays[..., 3:] * shift)
    moved[..., 3] *= rays[..., 3]
    return moved


def position_slopes(rays: Floats) -> Floats:
    """(..., 3, 4): how the position d / κ moves with the ray."""
    slopes = np.zeros((*rays.shape[:-1], 3, 4))
    slopes[..., :3] = np.eye(3) / rays[..., 3, None, None]
    slopes[..., 3] = -rays[..., :3] / rays[..., 3:] ** 2
    return slopes


def angle_slopes(rays: Floats, axes: Floats | None = None) -> Floats:
    """(..., 3, 4): how azimuth, elevation and κ move with the ray. `axes` is as in `angles_of`."""
    own = rays if axes is None else rays[..., :3] @ axes.T
    x, y, z = own[..., 0], own[..., 1], own[..., 2]
    level = np.maximum(np.hypot(x, y), 1e-12)
    # At a pole any azimuth will do.
    cosine, sine = np.where(level > 1e-12, x / level, 1), y / level
    slopes = np.zeros((*rays.shape[:-1], 3, 4))
    slopes[..., 0, 0], slopes[..., 0, 1] = -sine / level, cosine / level
    slopes[..., 1, 0], slopes[..., 1, 1], slopes[..., 1, 2] = -z * cosine, -z * sine, level
    slopes[..., 2, 3] = 1
    if axes is not None:
        slopes[..., :3] = slopes[..., :3] @ axes
    return slopes


def shift_slopes(rays: Floats, shift: Floats) -> Floats:
    """(..., 4, 4): how `shift_rays` moves with the ray."""
    moved = shift_rays(rays, shift)
    stretch = np.linalg.norm(rays[..., :3] - rays[..., 3:] * shift, axis=-1)[..., None, None]
    slopes = np.eye(4) - moved[..., :, None] * (moved[..., None, :] * [1, 1, 1, 0])
    slopes[..., 3] -= slopes[..., :3] @ shift
    return slopes / stretch

"""From the array's own rays to the user's: which side, which angle, and whether inside."""

from typing import NamedTuple

import numpy as np

from .._types import Floats
from ..arrays import PlanarArray, axes_of
from ..thresholds import STRAY
from .plan import Plan
from .rolls import along_cut, rolled_into_region, turn_of


class Placed(NamedTuple):
    """The user's rays, (..., 4), their covariances, and what is known of each."""

    rays: Floats
    covariance: Floats
    inside: np.ndarray
    # Whether its mirror image lies in the region too.
    mirrored: np.ndarray


def _mirror(plan: Plan) -> Floats | None:
    """The normal of the plane in which a place has an image that the array cannot tell from it.

    For a line, the image is the other place at which the circle about it meets the cut.
    """
    if plan.dimensions == 1 and plan.cut is not None:
        return turn_of(plan.cut) / np.hypot(plan.cut[0], plan.cut[2])
    return np.eye(4)[0] if plan.dimensions == 2 and not plan.region.front_only else None


def place(plan: Plan, rays: Floats, covariance: Floats, leeway: Floats | float = 1.0) -> Placed:
    """A ray is left outside only if it is so with `leeway` times its covariance."""
    region = plan.region
    if plan.dimensions == 1 or plan.cut is not None:
        rays, covariance = rolled_into_region(plan, rays, covariance)
    if plan.cut is not None:
        covariance = along_cut(plan.cut, rays, covariance)
    ahead = plan.users(rays, covariance)
    inside = region.holds(ahead[0], ahead[1] * leeway)
    if (normal := _mirror(plan)) is None:
        return Placed(*ahead, inside, np.zeros_like(inside))
    reflection = np.eye(4) - 2 * np.outer(normal, normal)
    images = rays @ reflection
    behind = plan.users(images, reflection @ covariance @ reflection)
    is_searched = (images[..., 0] >= 0) | (not region.front_only)
    spread = behind[1] * np.where(inside[..., None, None], 1, leeway)
    is_behind = is_searched & region.holds(behind[0], spread)
    # A source in the mirror's plane, within its errors, is its own image.
    is_apart = np.abs(rays @ normal) > STRAY * np.sqrt(np.abs(covariance @ normal @ normal)) + 1e-6
    flip = is_behind & ~inside
    return Placed(
        np.where(flip[..., None], behind[0], ahead[0]),
        np.where(flip[..., None, None], behind[1], ahead[1]),
        inside | is_behind,
        inside & is_behind & is_apart,
    )


def _nearest(plan: Plan, rays: Floats) -> Floats:
    """The user's rays in the region whose responses are most like those of `rays`."""
    return plan.region.nearest(rays, plan.frame.T * plan.beam_weights @ plan.frame)


def draw_angles_back(plan: Plan, rays: Floats, covariance: Floats) -> None:
    """Bring the user's rays to the limits of angle that they pass by no more than their errors."""
    region = plan.region
    if region.limited_angles:
        is_past = (region.excess(rays)[..., region.limited_angles] > 0).any(axis=-1)
        if is_past.any():
            is_past &= region.holds(rays, covariance)
            rays[is_past, :3] = _nearest(plan, rays[is_past])[:, :3]


def drawn_inside(plan: Plan, rays: Floats) -> Floats:
    """Own rays, (K, 4), with those that lie outside the region drawn back to its limits."""
    placed = place(plan, rays, np.zeros((len(rays), 4, 4)))
    if placed.inside.all():
        return rays
    return np.where(placed.inside[:, None], rays, plan.own(_nearest(plan, placed.rays)))


def draw_to(inverse_range: Floats, rays: Floats, slopes: Floats, axes: Floats) -> None:
    """Set each ray's κ, and turn it by its `slopes`, (..., 3), for each unit of that step.

    The turn is linear only in the cosines along the `axes` of the elements.
    """
    if not (is_moved := inverse_range != rays[..., 3]).any():
        return
    old, inverse_range = rays[is_moved], inverse_range[is_moved]
    turn = slopes[is_moved] * (inverse_range - old[:, 3])[:, None]
    along, normal = (old[:, :3] + turn) @ axes.T @ axes, old[:, :3] - old[:, :3] @ axes.T @ axes
    height = np.sqrt(np.maximum(1 - (along**2).sum(axis=1), 0)) * (len(axes) < 3)
    new = along + normal * (height / (np.linalg.norm(normal, axis=1) + 1e-9))[:, None]
    rays[is_moved] = np.column_stack([new / np.linalg.norm(new, axis=1)[:, None], inverse_range])


def has_grating_lobe(plan: Plan, rays: Floats, covariance: Floats) -> np.ndarray:
    """Whether a uniform array's spacing gives each ray a twin in the region."""
    array, found = plan.array, np.zeros(rays.shape[:-1], dtype=bool)
    if not isinstance(array, PlanarArray) or max(array.spacing) <= 0.5000001 * array.wavelength:
        return found
    shifts = []
    for side, spacing in zip((array.columns, array.rows), array.spacing, strict=True):
        most = min(int(2 * spacing / array.wavelength), 3) if side > 1 else 0
        shifts.append(np.arange(-most, most + 1) * array.wavelength / spacing)
    for across in shifts[0]:
        for up in shifts[1]:
            if across or up:
                twin = rays + np.append(plan.frame @ ([0, across, up] @ axes_of(array)), 0)
                depth = 1 - twin[..., 1] ** 2 - twin[..., 2] ** 2
                twin[..., 0] = np.sqrt(np.maximum(depth, 0))
                found |= (depth > 0) & place(plan, twin, covariance).inside
    return found

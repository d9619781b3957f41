"""The turn about a straight or nearly straight array, where the region has to supply it."""

import numpy as np

from .._types import Floats
from ..arrays import front_of_line
from ..kernels.newton import Prior
from ..thresholds import ROUNDING, STRAY
from .plan import Plan
from .thin_arrays import is_two_sided


def turn_of(rays: Floats) -> Floats:
    """How own rays move with a turn about the array's length."""
    return rays[..., [2, 1, 0, 3]] * [-1, 0, 1, 0]


def _rolled(rays: Floats, roll: Floats) -> Floats:
    """Own rays turned about a line of elements."""
    cosine, sine = np.cos(roll)[..., None], np.sin(roll)[..., None]
    return rays * [0, 1, 0, 1] + cosine * (rays * [1, 0, 1, 0]) + sine * turn_of(rays)


def _after_roll(rays: Floats, covariance: Floats, roll: Floats) -> tuple[Floats, Floats]:
    turn = _rolled(np.eye(4), roll[..., None])
    return _rolled(rays, roll), turn.mT @ covariance @ turn


def _excess_at(plan: Plan, rays: Floats, rolls: Floats) -> Floats:
    """How far outside the region each ray would lie after each of its `rolls`, (..., count)."""
    turned, region = _rolled(rays[..., None, :], rolls), plan.region
    excess = region.excess(plan.users_rays(turned))[..., : 2 if region.spherical else 3]
    excess = np.maximum(excess, 0).sum(axis=-1)
    if is_two_sided(plan.lattice, plan.dimensions, plan.prior):
        # The fit has chosen the side of a nearly straight array.
        excess[turned[..., 0] * rays[..., :1] < 0] = np.inf
    return excess


def rolled_into_region(plan: Plan, rays: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """After the least turn about a line of elements that brings each ray nearest to the region."""
    roll, reach = np.zeros(rays.shape[:-1]), np.pi / 2 if plan.region.front_only else np.pi
    # From far beyond a box, the nearest turn would be any that shortens the ray's reach into it.
    near = np.concatenate([rays[..., :3], rays[..., 3:].clip(*plan.bounds[3])], axis=-1)
    if (_excess_at(plan, near, roll[..., None]) < ROUNDING).all():
        return rays, covariance
    for _ in range(4):
        rolls = roll[..., None] + reach * np.linspace(-1, 1, 65)
        best = (_excess_at(plan, near, rolls) + 1e-6 * np.abs(rolls)).argmin(axis=-1)
        roll, reach = np.take_along_axis(rolls, best[..., None], axis=-1)[..., 0], reach / 32
    return _after_roll(rays, covariance, roll)


def _held_by(prior: Prior, rays: Floats, covariance: Floats, has_cut: bool) -> Floats:
    """Own rays' covariances, given that the third cosine lies within a beam of the region; or that
    a cut supplies the turn as closely."""
    gradient = (turn_of(rays) if has_cut else np.eye(4)[2])[..., None]
    variance = prior.widths[1] ** 2 + (0 if has_cut else np.ptp(prior.bounds[2]) ** 2 / 4)
    ties = covariance @ gradient
    covariance = covariance - ties @ ties.mT / (gradient.mT @ ties + variance)
    if has_cut:
        return covariance
    # A turn θ also draws a ray in towards the array's length, by θ²/2, whose mean square is 3σ⁴/4.
    turn, inwards = turn_of(rays)[..., None], (rays * [1, 0, 1, 0])[..., None]
    squared = np.minimum(turn.mT @ covariance @ turn / ((turn.mT @ turn) ** 2 + 1e-300), 1)
    return covariance + 0.75 * squared**2 * (inwards @ inwards.mT)


def held_in_region(plan: Plan, rays: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Own rays of a nearly straight array, turned into the region as far as their errors allow."""
    variances = covariance[..., [0, 2], [0, 2]]
    if not plan.is_held:
        # A turn that is not known to a radian is taken as for a true line.
        x, _, z = plan.frame @ front_of_line(plan.array, plan.frame[1])
        roll = np.arctan2(z, x) - np.arctan2(rays[..., 2], rays[..., 0])
        is_unknown = (variances >= rays[..., [2, 0]] ** 2).all(axis=-1)
        rays, covariance = _after_roll(rays, covariance, roll * is_unknown)
    if plan.cut is None:
        turned, spread = rolled_into_region(plan, rays, covariance)
        may_turn = (((turned - rays) ** 2).sum(-1) <= STRAY**2 * variances.sum(-1))[..., None]
        rays = np.where(may_turn, turned, rays)
        covariance = np.where(may_turn[..., None], spread, covariance)
    if plan.is_held:
        covariance = _held_by(plan.prior, rays, covariance, plan.cut is not None)
    return rays, covariance


def along_cut(cut: Floats, rays: Floats, covariance: Floats) -> Floats:
    """The covariances, with the turn about a line that takes each error back to the `cut`."""
    turn = turn_of(rays)
    # Where the turn only grazes the cut, an error σ takes a turn of about √σ.
    slope, grazing = turn @ cut, np.abs(covariance @ cut @ cut) ** 0.25
    turn /= np.copysign(np.hypot(slope, grazing) + 1e-100, slope)[..., None]
    back = np.eye(4) - turn[..., None] * cut
    return back @ covariance @ back.mT

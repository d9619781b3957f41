"""Other places that fit a path nearly as well: its twins, its mirror image, and its turns."""

from dataclasses import replace

import numpy as np

from .._types import Floats
from ..estimation.placing import place
from ..estimation.plan import Plan
from ..estimation.thin_arrays import choice_of_side, mirror_images
from ..estimation.unevenness import judged_turn, loosened, straightened
from ..subspace.channel import energy_of
from ..thresholds import TIE
from .fit import Paths, errors_of, fitted, paths_at
from .levels import Levels
from .scan import Scanner
from .selection import PathSearch, Selection


def against_rivals(
    search: PathSearch, plan: Plan, selection: Selection, k: int, levels: Levels
) -> tuple[Selection, bool]:
    """Move path k to a twin that is better, or as good and in the region; say if two tie there."""
    channel, paths = search.channel, selection.paths
    own = paths.responses[..., k] * paths.gains[k]
    alone, level = search.rest(selection) + own, levels.power[k]

    def is_inside(path: Paths) -> bool:
        covariance = errors_of(path, np.array([level]), plan.dimensions)[0]
        return bool(place(plan, path.rays, covariance).inside[0])

    rivals = [fitted(channel, search.prior, alone, paths.rays[[k]], paths.delays[[k]], 0)]
    starts = Scanner(channel, plan).places(own[..., None])
    for ray in starts:
        if all(_turn(plan, ray, rival.rays[0]) > 1 for rival in rivals):
            rival = fitted(channel, search.prior, alone, ray[None], paths.delays[[k]])
            if all(_turn(plan, rival.rays[0], other.rays[0]) > 1 for other in rivals):
                rivals.append(rival)
    rivals.sort(key=lambda rival: rival.cost)
    tied = [rival for rival in rivals if rival.cost < rivals[0].cost + TIE * level]
    inside = [rival for rival in tied if is_inside(rival)]
    best = (inside or tied)[0]
    if (best.rays[0] != paths.rays[k]).any():
        rays, delays = paths.rays.copy(), paths.delays.copy()
        rays[k], delays[k] = best.rays[0], best.delays[0]
        selection = search.refitted(selection, rays, delays, selection.is_tapered)
    return selection, len(inside) > 1


def on_best_side(
    search: PathSearch, plan: Plan, selection: Selection, k: int, levels: Levels
) -> tuple[Selection, bool]:
    """With path k in front, unless it is clearly behind; and whether neither side is clear."""
    paths, rays = selection.paths, selection.paths.rays.copy()
    rays[k] = mirror_images(rays[[k]])
    other = search.refitted(selection, rays, paths.delays, selection.is_tapered)
    expected = energy_of(other.paths.outside(paths.responses[..., [k]] * paths.gains[k]))
    gain, level = paths.cost - other.paths.cost, levels.power[k]
    old, new = paths.rays[[k]], other.paths.rays[[k]]
    moves, is_open = choice_of_side(plan.prior, old, new, gain / level, expected / level)
    return other if moves else selection, is_open


def with_free_turn(
    search: PathSearch, plan: Plan, selection: Selection, levels: Levels
) -> tuple[Selection, bool]:
    """As `unevenness.with_free_turn`, for paths."""
    paths, loose = selection.paths, replace(search, prior=loosened(search.prior))
    free = loose.refitted(selection, paths.rays, paths.delays, selection.is_tapered, paths.is_tied)
    along = straightened(free.paths.rays)
    straight = paths_at(search.channel, paths.values, along, free.paths.delays)
    gain = (straight.cost - free.paths.cost) / levels.power.max()
    stands, is_seen = judged_turn(gain, plan.is_surely_uneven)
    return free if stands else selection, is_seen


def _turn(plan: Plan, first: Floats, second: Floats) -> float:
    """Radians rms between the responses in two directions. Within one, it is the same lobe."""
    return float(np.linalg.norm((first - second)[:3] * plan.sharpness))

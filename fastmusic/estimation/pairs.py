"""Other ways to split a close pair of sources that share an eigenvector.

Within a beam or two, a shift of one can be traded against the amplitude and the curvature of the
other. Two waves from one direction can also pass for two side by side, each fitting half of the
array, and twice as many radians apart. So the cost has several minima, and the one that insertion
reaches need not be the best.
"""

from .._types import Floats
from ..kernels.compile import helper, serial
from ..kernels.lattice import MAIN_LOBE
from ..kernels.newton import make_unit, ray_covariances
from ..kernels.refine import Fit
from ..thresholds import ECHO_COHERENCE, STRAY, TIE
from .detection import PIECE, worst_verdict
from .fit import MOST_STEPS, fit_to, is_exact, signal_coherences, targets_of
from .neighbours import nearest_to
from .views import Search, has_white_floor, rank_of

# Starts about the pair's mean: where each member lies along the line that joins them, in radians
# rms; and by what share of their gap the first lies nearer, and the second further away.
_SPLITS = (-2.0, 0.0, 0.0), (0.0, 2.0, 0.0), (-0.5, 0.5, 0.25), (-0.5, 0.5, -0.25)


@serial
def _move(ray: Floats, mean: Floats, turn: Floats, nearer: float, is_flat: bool) -> None:
    """Set `ray` to the `mean`, with `turn` added to its direction and `nearer` to its κ."""
    for axis in range(3):
        ray[axis] = mean[axis] + turn[axis]
    ray[3] = mean[3] + nearer
    make_unit(ray, is_flat)


@serial
def _is_within_errors(ray: Floats, covariance: Floats, others: Floats, is_flat: bool) -> bool:
    """Whether one of the `others` is within `STRAY` standard errors in each coordinate."""
    for k in range(len(others)):
        strays = 0
        for part in range(1 if is_flat else 0, 4):
            strays += (others[k, part] - ray[part]) ** 2 > STRAY**2 * abs(covariance[part, part])
        if strays == 0:
            return True
    return False


@helper
def may_split_otherwise(search: Search, fit: Fit) -> bool:
    """Whether sources share an eigenvector. Above a background, the model is too rough to judge."""
    return len(fit.rays) > rank_of(search) and has_white_floor(search)


@helper
def crossed(rays: Floats, j: int, k: int, place: Floats, is_flat: bool) -> Floats:
    """With ray k turned to `place`, and ray j as far the other way.

    Each arm of an L or a cross sees one direction cosine of each source. If two sources have one
    signal, the other two corners of the rectangle that they span fit nearly as well.
    """
    start, mean = rays.copy(), (rays[j] + rays[k]) / 2
    _move(start[k], mean, place[0] - mean, 0.0, is_flat)
    _move(start[j], mean, mean - place[0], 0.0, is_flat)
    return start


@helper
def best_split(search: Search, fit: Fit, k: int) -> tuple[Fit, bool]:
    """Of source k and the nearest one before it; and whether another, beyond the error bars, is
    as good."""
    sensor, rays = search.views[0].sensor, fit.rays
    j, gap = nearest_to(search, rays[k:], rays[:k])
    curving, limits = sensor.lattice.curving, search.prior.bounds[3]
    if not 0 < gap < 2 * (MAIN_LOBE + curving * (limits[1] - limits[0])):
        return fit, False
    dimensions, targets = sensor.manifold.dimensions, targets_of(search, fit.responses, False)
    if signal_coherences(targets, fit)[j, k] < ECHO_COHERENCE:
        return fit, False
    mean, along, is_flat = (rays[j] + rays[k]) / 2, (rays[k] - rays[j]) / gap, dimensions < 3
    best = fit_to(search, targets, rays, MOST_STEPS)
    splits = [best]
    for first, second, parting in _SPLITS:
        start, nearer = rays.copy(), parting * max(gap, 1.0) / curving
        _move(start[j], mean, first * along, nearer, is_flat)
        _move(start[k], mean, second * along, -nearer, is_flat)
        split = fit_to(search, targets, start, MOST_STEPS)
        splits.append(split)
        is_better = split.cost < best.cost - 1
        if is_better and worst_verdict(search, "new split", split, is_exact(search, split)) < PIECE:
            best = split
    errors, is_tied = ray_covariances(best.system, best.rays, dimensions), False
    for split in splits:
        for at in (j, k):
            is_same = _is_within_errors(best.rays[at], errors[at], split.rays, is_flat)
            is_tied |= split.cost < best.cost + TIE and not is_same
    return best, is_tied

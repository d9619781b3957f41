"""Tests of a fit: whether it explains the subspace, and whether another place does as well."""

import numpy as np

from .._types import Complexes
from ..kernels.refine import Fit
from ..subspace.observation import row_energies
from ..subspace.order import Modes
from .fitter import Fitter, outside
from .placing import place
from .strong import Explainer, Strong

# A place this many units of log-likelihood worse than the best is as good.
_AS_GOOD = 8.0
# Real arrays leave a third of the signal unexplained; scrambled ones leave most of it.
_LEAST_EXPLAINED = 0.55
_LEAST_OF_ANY = 0.3
_ODD_ONE = 0.1


def signal_rank(explainer: Explainer, fit: Fit, modes: Modes) -> int:
    """The rank without its last eigenvectors, if they are unexplained and could be mere faults."""
    left, rank = explainer.left(fit), explainer.rank
    faults = 0 if modes.is_flat else min(left[0], 0.3) * modes.values[0] / 4
    while rank > 1 and left[rank - 1] > 1 - _LEAST_OF_ANY and modes.values[rank - 1] < faults:
        rank -= 1
    return rank


def is_unexplained(explainer: Explainer, fit: Fit, rank: int) -> bool:
    trust = 1 - explainer.leaks
    explained = 1 - explainer.left(fit)
    is_firm = (explainer.leaks < 0.2) & (np.arange(explainer.rank) < rank)
    weights = trust * np.where(is_firm.any(), is_firm, 1)
    if weights @ explained < _LEAST_EXPLAINED * (weights @ trust):
        return True
    if not is_firm.any():
        return False
    worst, *others = np.linalg.svd(outside(fit, explainer.basis[:, is_firm]), compute_uv=False) ** 2
    # An array's faults touch every source. One poor fit among perfect ones is a wrong place.
    allowed = 3 * explainer.leaks[is_firm].max()
    stands_out = bool(others) and others[0] < allowed and worst > allowed + _ODD_ONE
    return bool(worst > 1 - _LEAST_OF_ANY or (stands_out and worst > 10 * others[0]))


def has_faulty_rows(strong: Strong, live: np.ndarray) -> bool:
    """Whether most of the misfit sits in a few rows, and is near the signal's size there."""
    misfit = row_energies(outside(strong.fit, strong.target))[live]
    signal = row_energies(strong.target)[live]
    is_faulty = misfit > max(30 * np.median(misfit), 0.1 * np.median(signal))
    return bool(misfit[is_faulty].sum() > misfit.sum() / 2)


def against_rivals(fitter: Fitter, fit: Fit, target: Complexes) -> tuple[Fit, bool]:
    """Move to a rival place that is better, or as good and inside; say if a tie remains."""
    tied: dict[int, bool] = {}
    for source, ray in fitter.rivals(fit):
        rays = fit.rays.copy()
        rays[source] = ray
        other = fitter.refit(target, rays, 15)
        has_moved = fitter.beams_apart(other.rays[source, None], fit.rays).min() > 0.5
        if not has_moved or not np.isfinite(other.cost):
            continue
        was_inside, is_inside = (
            place(fitter.stage, f.rays, f.spread).inside[source] for f in (fit, other)
        )
        # Beside a twin so alike, a real array's faults would decide. The rim has no twin.
        is_twin = fitter.likeness_at_array(fit.rays[source], other.rays[source]) > 0.9 and (
            fitter.stage.dimensions == 3 or min(fit.rays[source, 0], other.rays[source, 0]) > 0.05
        )
        is_tie = abs(other.cost - fit.cost) < _AS_GOOD
        if (is_tie or is_twin) and was_inside and is_inside:
            tied[source] = True
        elif other.cost < fit.cost - _AS_GOOD:
            tied[source] = False
        if is_inside if is_tie and is_inside != was_inside else other.cost < fit.cost:
            fit = other
    return fit, any(tied.values())

"""Whitening of a diffuse background, for sources that do not stand clear of it.

A point source is as coherent over long baselines as over short ones. A diffuse field is coherent
over the short ones only, so its covariance is taken as the floor's, tapered by the baselines'
length. That smooths the angular spectrum over a few beams, as cell-averaging CFAR does.
"""

import numpy as np

from .._types import Complexes, Floats
from ..kernels.compile import helper
from ..subspace.eigen import Eigen, above_background, decomposed
from ..subspace.observation import Observation
from ..thresholds import CLIFF, FALSE_ALARM, FEW, LEAST_MODEL_ERROR, SHORT_BASELINE
from .fit import log_ratio
from .log import logger
from .plan import Plan, norms_for

# The whitener takes rows³ steps, however small the lattice.
_MOST_ROWS = 1024


@helper
def may_be_diffuse(eigen: Eigen, num_sources: int) -> bool:
    """Whether sources may be missing from the signal block, above a floor that may not be white."""
    firm, values = eigen.firm, eigen.values
    if eigen.snapshots < FEW or eigen.remainder == 0 or firm >= len(values):
        return False
    has_cliff = firm > 0 and values[firm - 1] > CLIFF * values[firm]
    is_clear = firm >= num_sources if num_sources else has_cliff
    # Where the number of snapshots is inferred, a slope passes for too few of them.
    return not is_clear and (eigen.background > 0 or eigen.given_snapshots == 0)


def _floor_covariance(observation: Observation, eigen: Eigen) -> Complexes:
    """Of the live rows as they were given, with the firm eigenvalues lowered to the floor's."""
    basis, factor = eigen.vectors[:, : eigen.firm], observation.factor
    kept = np.sqrt(max(eigen.background, eigen.noise) / eigen.values[: eigen.firm])
    factor = factor - (basis * (1 - kept)) @ (basis.conj().T @ factor)
    if observation.whitener is not None:
        factor = observation.whitener.undo(factor)
    return factor[observation.live] @ factor[observation.live].conj().T


def _taper(offsets: Floats) -> Floats:
    """A Gaussian in the length of each baseline."""
    squares = ((offsets[:, None] - offsets) ** 2).sum(axis=2)
    return np.exp(-squares / (2 * SHORT_BASELINE**2 * squares.mean()))


def _is_diffuse(covariance: Complexes, taper: Floats) -> bool:
    """Whether most of the short baselines' coherence is more than the long ones', beyond chance."""
    powers = covariance.diagonal().real
    coherences = np.abs(covariance) ** 2 / np.outer(powers, powers)
    near, far = np.triu(taper, 1) ** 2, np.triu(1 - taper, 1) ** 2
    ratio = np.vdot(near, coherences) / near.sum() / (np.vdot(far, coherences) / far.sum() + 1e-300)
    pairs = near.sum() ** 2 / np.vdot(near, near)
    return ratio > 2 and log_ratio(pairs * ratio, pairs) > -np.log(FALSE_ALARM)


def flattened(
    plan: Plan, observation: Observation, eigen: Eigen, num_sources: int
) -> tuple[Observation, Eigen] | None:
    """The data with its diffuse background whitened, or `None` if it shows none."""
    whitener = observation.whitener
    is_unmixed = observation.link is None and (whitener is None or whitener.is_diagonal)
    if not (is_unmixed and may_be_diffuse(eigen, num_sources)):
        return None
    live, lattice = observation.live, plan.lattice
    # Without each whitened response's norm, a scan would favour where the background is darkest.
    has_norms = len(lattice.apertures) == 1 and norms_for(lattice, len(live)).size > 0
    if len(live) > _MOST_ROWS or not has_norms:
        return None
    covariance, taper = _floor_covariance(observation, eigen), _taper(plan.offsets[live])
    if not _is_diffuse(covariance, taper):
        return None
    logger.debug("the floor is coherent over short baselines, and is whitened as a diffuse field")
    # Model error decorrelates even neighbours, which keeps the whitener from amplifying it.
    taper += LEAST_MODEL_ERROR**2 * (np.eye(len(taper)) - taper)
    background = np.eye(len(live), dtype=np.complex128)
    background[np.ix_(live, live)] = covariance * taper
    flat = observation.whitened(background, live)
    even = decomposed(flat.sample, num_sources)
    # So rough an estimate never leaves white noise, whatever the eigenvalues say.
    return flat, above_background(even, even.firm, num_sources)

"""Which estimate belongs to which true source, and how far off it is."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Floats
from ..sources import Sources


def _finite_positions(found: Sources | ArrayLike) -> Floats:
    given = _checks.numbers("found", found.positions if isinstance(found, Sources) else found)
    if given.size == 0:
        return np.empty((0, 3))
    # Checked for shape and type alone: what is not finite stands for no source.
    _checks.points("found", np.zeros_like(given))
    positions = given.reshape(-1, 3).astype(np.float64)
    return positions[np.isfinite(positions).all(axis=1)]


def matched_positions(found: Sources | ArrayLike, truth: Floats) -> Floats:
    """(K, 3): the estimate assigned to each true source, or NaN where there is none."""
    from scipy.optimize import linear_sum_assignment

    estimates = _finite_positions(found)
    # Not squared, or a wild estimate would push a good one off its source.
    sources, partners = linear_sum_assignment(np.linalg.norm(truth[:, None] - estimates, axis=2))
    matched = np.full(truth.shape, np.nan)
    matched[sources] = estimates[partners]
    return matched


def position_errors(
    found: Sources | ArrayLike, truth: ArrayLike, center: ArrayLike = (0.0, 0.0, 0.0)
) -> Floats:
    """Each true source's distance from the estimate assigned to it, in metres.

    The assignment is one to one, with the least sum of distances. A source left without an
    estimate has an error of its whole distance from `center`.

    Parameters
    ----------
    found : Sources or (count, 3) array
        Positions that are not finite are left out, and spare ones cost nothing.
    truth : (K, 3) array
    center : (3,) array
        The array's centre.

    Returns
    -------
    (K,) array

    Examples
    --------
    >>> position_errors([[0, 5.5, 0]], truth=[[4, 0, 0], [0, 5, 0]]).tolist()
    [4.0, 0.5]
    """
    places, middle = _checks.points("truth", truth), _checks.real_array("center", center)
    if middle.shape != (3,):
        raise ValueError(f"center has shape {middle.shape}; expected three numbers")
    matched = matched_positions(found, places)
    return np.linalg.norm(np.where(np.isnan(matched), middle, matched) - places, axis=1)

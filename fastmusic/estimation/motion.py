"""Telling one source that moves from two that stand still.

Their covariances are alike, so the order of the snapshots has to show it: the pieces of a moving
source share one signal, and pass it smoothly from one to the next.
"""

import numpy as np

from ..kernels.algebra import column_energies, columns_of, cross, energy, span_of, times
from ..kernels.compile import helper
from ..kernels.refine import Fit
from ..thresholds import CLIFF, FALSE_ALARM, SAME_BEAM
from .fit import coherences, dual_basis, log_ratio
from .views import Search

# Of the polynomial in time. A higher one would also fit sources that take turns.
_DEGREE = 2


@helper
def is_piece_of_path(search: Search, fit: Fit, k: int) -> bool:
    """Whether source k's signal is its neighbourhood's, times a share that changes smoothly."""
    responses, eigen = fit.responses[-1], search.views[-1].eigen
    is_near = coherences(responses, columns_of(responses, k, k + 1)) > SAME_BEAM**2
    if is_near.sum() < 2 or eigen.series.size == 0:
        return False
    duals = dual_basis(responses)
    own = cross(eigen.series, columns_of(duals, k, k + 1))
    common = cross(eigen.series, times(duals, is_near + 0j))
    # Time is counted in the signal's energy, so that no pause lets a jump pass for a path.
    steps = np.abs(common[:, 0]) ** 2 / (energy(common) + 1e-300)
    time = (np.cumsum(steps) - steps / 2).reshape(len(steps), 1)
    parts = cross(span_of(common * time ** np.arange(_DEGREE + 1)), own)
    # A share between two places is real. Two tones that beat would turn it in phase.
    changing = (parts[1:].real ** 2).sum()
    left = max(energy(own) - energy(parts[:1]) - changing, 1e-13 * energy(own))
    freedom = 1 / ((steps**2).sum() + 1e-300) - 1 - _DEGREE / 2
    evidence = log_ratio(freedom * np.log(1 + changing / left), _DEGREE / 2)
    is_all = changing > CLIFF * (left - eigen.noise * column_energies(duals)[k])
    return is_all and evidence > -np.log(FALSE_ALARM)

"""The signal subspace, carried back to the array."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._types import Complexes, Floats
from ..arrays import Array
from ..data import Covariance, Subspace, keep_arguments
from ..kernels.subspace import floor_power, leading, leak_of
from ..link import RisLink
from ..sources import DOUBTS, warn_of
from ..threads import quiet_blas
from .eigen import decomposed
from .observation import Data, Observation, checked_count, observe
from .row_noise import analysed

# Block iteration gives way to a full decomposition after so many passes.
_MAX_PASSES = 12


def leading_modes(seen: Observation, rank: int, precision: float = 0.0) -> tuple[Complexes, Floats]:
    """At most `rank` eigenvectors and eigenvalues: none that is rounding error."""
    if 0 < rank < min(seen.factor.shape) / 2:
        basis, values, converged = leading(seen.factor, rank, precision, _MAX_PASSES, 0.0)
        if converged and values[rank - 1] > max(seen.rounding, 1e-10 * values[0]):
            return basis, values[:rank]
    eigen = decomposed(seen.sample, rank)
    return eigen.vectors[:, :rank].copy(), eigen.values[:rank]


def carried_back(seen: Observation, basis: Complexes, values: Floats) -> Complexes:
    """An orthonormal basis at the array, from the data's eigenvectors."""
    rank, rows = basis.shape[1], seen.num_live
    if rank == 0:
        return np.zeros((len(basis) if seen.link is None else seen.link.shape[1], 0), complex)
    if seen.whitener is not None:
        basis = seen.whitener.undo(basis)
    if seen.link is not None:
        snapshots = seen.num_snapshots or rows
        noise = floor_power(seen.energy - values.sum(), rows, snapshots, rank)
        leaks = np.zeros(rank)
        if noise > 1e-14 * values[0]:
            leaks += [leak_of(value, noise, rows - rank, snapshots) for value in values]
        basis = seen.link._undo(basis, leaks / (1 - leaks) / rows)
    elif seen.whitener is None:
        return basis
    return np.ascontiguousarray(np.linalg.qr(basis)[0])


def count_for(seen: Observation, array: Array | None, num_sources: int | None) -> int | None:
    elements = seen.num_live if seen.link is None else seen.link.shape[1]
    if array is not None:
        elements = min(elements, int(np.count_nonzero(array.gains)))
    return checked_count(num_sources, seen.num_live, elements)


def subspace_for(
    data: Data,
    array: Array | None,
    num_sources: int | None,
    link: RisLink | None,
    noise: ArrayLike | Covariance | None,
    precision: float = 0.0,
) -> Subspace:
    """The subspace that a search works on. Its `_observation` is always set."""
    if isinstance(data, Subspace) and data.rank == 0 and data._observation is None:
        raise ValueError("data is a Subspace of rank 0; expected at least one column")
    seen = observe(data, array, link, noise)
    count = count_for(seen, array, num_sources)
    if isinstance(data, Subspace) and noise is None:
        count = data._num_sources if count is None else count
        basis, powers = data.basis[:, :count].copy(), data.eigenvalues[:count]
        if array is not None and not array.gains.all() and basis[array.gains == 0].any():
            basis = np.linalg.qr(basis * (array.gains != 0)[:, None])[0]
    else:
        source = seen
        if count is None:
            source, eigen = analysed(seen, None, may_iterate=False)
            vectors, values = eigen.vectors[:, : eigen.rank].copy(), eigen.values[: eigen.rank]
        else:
            vectors, values = leading_modes(seen, count, precision)
        basis, powers = carried_back(source, vectors, values), values * seen.scale
    subspace = Subspace(basis, powers)
    subspace.__dict__.update(_observation=seen, _num_sources=count)
    return subspace


def observation_of(subspace: Subspace) -> Observation:
    assert subspace._observation is not None
    return subspace._observation


def warn_about_data(subspace: Subspace) -> None:
    for doubt in observation_of(subspace).doubts:
        warn_of(doubt, DOUBTS[doubt])


@quiet_blas
def signal_subspace(
    data: Data,
    *,
    num_sources: int | None = None,
    link: RisLink | None = None,
    noise: ArrayLike | Covariance | None = None,
) -> Subspace:
    """Find the signal subspace once, to use in many searches.

    Parameters
    ----------
    data : (rows, T) complex array, Covariance or Subspace
    num_sources : int, optional
        The rank; estimated if left out. It is lower where the data has no more dimensions.
    link : RisLink, optional
        Undone with an inverse that is regularised to suit the noise.
    noise : (rows,) or (rows, rows) array, optional
        Each row's noise power, or the noise covariance.

    Examples
    --------
    >>> import fastmusic as fm
    >>> array = fm.PlanarArray(7, 7, wavelength=0.3)
    >>> snapshots = fm.simulate(array, [[2, 1, 0], [2, 0, 1]], snr_db=10, num_snapshots=99, seed=0)
    >>> signal_subspace(snapshots)
    Subspace(49 elements, rank 2)
    """
    subspace = subspace_for(data, None, num_sources, link, noise)
    seen = observation_of(subspace)
    # The caller may go on to overwrite the snapshots.
    factor = seen.factor.copy()
    series = factor if seen.series is seen.factor else None
    subspace.__dict__["_observation"] = replace(seen, factor=factor, series=series)
    keep_arguments(subspace, data, num_sources=num_sources, link=link, noise=noise)
    warn_about_data(subspace)
    return subspace

"""What the calls that take a grid share, between their arguments and the sum."""

import math
from typing import Any
from weakref import WeakKeyDictionary

from numpy.typing import ArrayLike

from .. import _checks
from .._types import Complexes, Floats
from ..arrays import Array
from ..data import Covariance, Subspace
from ..grids import CartesianGrid, Grid, SphericalGrid
from ..link import RisLink
from ..model.geometry import wavefront_of
from ..subspace.observation import Data
from ..subspace.signal import leading_modes, observation_of, subspace_for
from .direct import Projector
from .linked import AnyProjector, LinkedProjector, is_short

# At a nanosecond a point this is three hours.
MOST_POINTS = 10**13
_searched: WeakKeyDictionary[Subspace, tuple[Array, Any, Subspace]] = WeakKeyDictionary()
_eigenpairs: WeakKeyDictionary[Subspace, tuple[Complexes, Floats]] = WeakKeyDictionary()


def subspace_to_search(
    data: Data,
    array: Array,
    num_sources: int | None,
    link: RisLink | None,
    noise: ArrayLike | Covariance | None,
    precision: float = 0.0,
) -> Subspace:
    """`subspace_for`, which a subspace that is searched again as it is does not need."""
    if not isinstance(data, Subspace) or link is not None or noise is not None:
        return subspace_for(data, array, num_sources, link, noise, precision)
    asked = num_sources if num_sources is None else _checks.count("num_sources", num_sources, 0)
    if (last := _searched.get(data)) is None or last[0] is not array or last[1] != asked:
        last = _searched[data] = array, asked, subspace_for(data, array, num_sources, None, None)
    return last[2]


def eigenpairs_of(subspace: Subspace) -> tuple[Complexes, Floats]:
    """The subspace in the whitened rows of the data, and its eigenvalues."""
    if (pairs := _eigenpairs.get(subspace)) is None:
        seen = observation_of(subspace)
        if seen.link is None and seen.whitener is None:
            pairs = subspace.basis.copy(), subspace.eigenvalues / seen.scale
        else:
            pairs = leading_modes(seen, subspace.rank)
        _eigenpairs[subspace] = pairs
    return pairs


def projector_at_array(subspace: Subspace, array: Array, model: str) -> Projector:
    """For the subspace as it was carried back through any link."""
    seen = observation_of(subspace)
    gains = array.gains * (seen.live if seen.link is None else 1)
    return Projector(array, gains, subspace.basis.copy(), model)


def projector_for(subspace: Subspace, array: Array, model: str) -> AnyProjector:
    """A short link cannot be undone, so G·a meets the subspace in the rows of the data."""
    seen = observation_of(subspace)
    if subspace.rank and is_short(seen, array):
        return LinkedProjector(seen, array, eigenpairs_of(subspace)[0], model)
    return projector_at_array(subspace, array, model)


def check_search(array: Array, grid: Grid, model: str) -> None:
    """Check what the searches of a whole grid share."""
    _checks.instance("array", array, Array)
    _checks.instance("grid", grid, SphericalGrid, CartesianGrid)
    wavefront_of(model)
    if (size := math.prod(grid.shape)) > MOST_POINTS:
        raise _checks.TooLargeError(
            f"grid has shape {grid.shape}, or {size:.2g} points; expected at most "
            f"{MOST_POINTS:.0e} (a coarser grid with refine=True is as accurate)"
        )


def is_direct(array: Array, grid: Grid, model: str, method: str) -> bool:
    """`check_search`, and whether the plain sum is forced."""
    check_search(array, grid, model)
    return _checks.choice("method", method, ("auto", "direct")) == "direct"

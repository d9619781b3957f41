"""What the calls that take a grid share, between their arguments and the sum."""

import math

from .. import _checks
from .._types import Complexes, Floats
from ..arrays import Array
from ..data import Subspace
from ..grids import CartesianGrid, Grid, SphericalGrid
from ..model.geometry import wavefront_of
from ..subspace.signal import leading_modes, observation_of
from .direct import Projector
from .linked import AnyProjector, LinkedProjector, is_short

# At a nanosecond a point this is three hours.
MOST_POINTS = 10**13


def eigenpairs_of(subspace: Subspace) -> tuple[Complexes, Floats]:
    """The subspace in the whitened rows of the data, and its eigenvalues."""
    seen = observation_of(subspace)
    if seen.link is None and seen.whitener is None:
        return subspace.basis, subspace.eigenvalues / seen.scale
    return leading_modes(seen, subspace.rank)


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

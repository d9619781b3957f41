"""What the calls that take a grid share, between their arguments and the sum."""

from .. import _checks
from ..arrays import Array
from ..data import Subspace
from ..grids import CartesianGrid, Grid, SphericalGrid
from ..model.geometry import wavefront_of
from ..subspace.signal import observation_of
from .direct import Projector


def projector_for(subspace: Subspace, array: Array, model: str) -> Projector:
    seen = observation_of(subspace)
    gains = array.gains * (seen.live if seen.link is None else 1)
    return Projector(array, gains, subspace.basis.copy(), model)


def is_direct(array: Array, grid: Grid, model: str, method: str) -> bool:
    """Check what the grid searches share, and say whether the plain sum is forced."""
    _checks.instance("array", array, Array)
    _checks.instance("grid", grid, SphericalGrid, CartesianGrid)
    wavefront_of(model)
    return _checks.choice("method", method, ("auto", "direct")) == "direct"

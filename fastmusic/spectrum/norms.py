"""‖a‖² on a grid, which the sums divide out and the beamformers need."""

import numpy as np

from .._types import Complexes, Floats
from ..arrays import Array
from ..model.geometry import offsets_of, wavefront_of
from .direct import Projector
from .fill import spectrum_on
from .volume import Volume


def squared_norms(array: Array, gains: Complexes, model: str, volume: Volume) -> Floats | float:
    """One number, unless the wave decays.

    Then it is |aₙ|² over element n's share |aₙ|² / ‖a‖², for the live element nearest the centre.
    """
    powers = np.abs(gains) ** 2
    if not wavefront_of(model).decays:
        return float(powers.sum())
    offsets = offsets_of(array)
    element = int(np.argmin(np.where(powers > 0, np.vecdot(offsets, offsets), np.inf)))
    basis = np.zeros((len(gains), 1), complex)
    basis[element] = 1
    norms = spectrum_on(Projector(array, gains, basis, model), volume, np.float64, invert=False)
    second, third = np.ix_(*volume.axes[1:])
    for first, plane in zip(volume.axes[0], norms, strict=True):
        *direction, inverse_range = volume.ray_parts(first, second, third)
        # (rₙ / r)², with the kernels' floor.
        ratio = sum(
            (d - inverse_range * e) ** 2 for d, e in zip(direction, offsets[element], strict=True)
        )
        plane[...] = powers[element] / np.maximum(plane * np.maximum(ratio, 1e-24), 1e-100)
    return norms

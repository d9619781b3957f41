"""The sources' complex amplitudes in a single snapshot."""

from dataclasses import replace

import numpy as np

from .._types import Floats
from ..arrays import Array
from ..model.manifold import ArrayManifold
from ..model.measurement import amplitudes_of
from ..sources import Sources
from ..subspace.observation import Observation


def rays_of_sources(sources: Sources, array: Array) -> Floats:
    """For the array that they were found with."""
    return np.column_stack([sources.directions, array.wavelength / sources.distance])


def with_gains(sources: Sources, array: Array, model: str, seen: Observation) -> Sources:
    """By least squares at the places reported, so that `steering @ gains` is the fitted channel."""
    if not (seen.is_one_snapshot and len(sources)):
        return sources
    whitener = None if seen.whitener is None else seen.whitener.forward
    manifold = ArrayManifold.of(array, model, seen.link).whitened(whitener)
    responses = manifold.responses(rays_of_sources(sources, array))
    return replace(sources, gains=amplitudes_of(responses, seen.factor)[:, 0])

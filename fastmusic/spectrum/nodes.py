"""Chebyshev nodes: how many an axis needs, and the matrices that interpolate from them."""

import itertools

import numpy as np

from .._types import Floats
from ..kernels.wavefront import steer
from ..model.geometry import NO_TANGENTS, lanes_from
from .direct import Projector
from .volume import Volume

_COMPASS = np.array([step for step in itertools.product((-1.0, 0, 1), repeat=3) if any(step)])
_PROBES = np.array(list(itertools.product(np.linspace(0, 1, 4), repeat=3)))


def _angles(count: int) -> Floats:
    return np.pi * (np.arange(count) + 0.5) / count


def nodes_on(axis: Floats, count: int) -> Floats:
    """`count` nodes between the axis's ends, or the axis itself if it is no longer than that."""
    if count >= len(axis):
        return axis
    return (axis[0] + axis[-1]) / 2 + (axis[-1] - axis[0]) / 2 * np.cos(_angles(count))


def _from_nodes(count: int, angles: Floats) -> Floats:
    degrees = np.arange(count)
    to_series = np.cos(np.outer(degrees, _angles(count))) * (2 / count)
    to_series[0] /= 2
    return np.cos(np.outer(angles, degrees)) @ to_series


def interpolation(axis: Floats, count: int) -> Floats:
    """(len(axis), nodes): from values at `nodes_on(axis, count)` to values on the axis."""
    if count >= len(axis):
        return np.eye(len(axis))
    scaled = (2 * axis - axis[0] - axis[-1]) / (axis[-1] - axis[0])
    return _from_nodes(count, np.arccos(np.clip(scaled, -1, 1)))


def refinement(count: int, finer: int) -> Floats:
    """(finer, count): from one set of nodes to a denser one."""
    return _from_nodes(count, _angles(finer))


def tail(values: Floats, axis: int) -> float:
    """The largest of the two last Chebyshev coefficients along `axis`: about the error."""
    count = values.shape[axis]
    last = np.cos(np.outer([count - 2, count - 1], _angles(count))) * (2 / count)
    lines = values.reshape(-1, count, int(np.prod(values.shape[axis + 1 :])))
    last = last.astype(values.dtype)
    series = lines[:, :, 0] @ last.T if lines.shape[2] == 1 else last @ lines
    return float(np.abs(series).max())


def counts_for(projector: Projector, volume: Volume, is_double: bool) -> list[int]:
    """Nodes for each axis, from how fast the outermost elements' responses turn along it."""
    outermost = projector.offsets[np.unique((projector.offsets @ _COMPASS.T).argmax(axis=0))]
    starts = np.array([axis[0] for axis in volume.axes])
    spans = np.array([axis[-1] for axis in volume.axes]) - starts
    nudge = 1e-6
    probes = starts + spans * (_PROBES + nudge * np.eye(4, 3)[:, None])
    rays = volume.rays(*probes.reshape(-1, 3).T)
    gains = np.ones(len(outermost), dtype=complex)
    responses = steer(lanes_from(outermost), gains, projector.wavefront, rays, NO_TANGENTS)
    responses = responses.reshape(len(outermost), 4, -1)
    # Radians of phase over half the axis, at the steepest.
    bands = np.abs(responses[:, :3] / responses[:, 3:] - 1).max(axis=(0, 2)) / nudge / 2
    counts = bands + (7.5 * np.cbrt(bands) + 7 if is_double else 3.5 * np.cbrt(bands) + 5)
    return [int(min(count, len(axis))) for count, axis in zip(counts, volume.axes, strict=True)]

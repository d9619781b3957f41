"""Frequencies, rows and packets whose noise is far louder than the rest.

Receivers give them: a carrier's leak, a spur, a broken chain, a packet that met another. They are
found in what a first fit leaves, since a true channel can be as uneven.
"""

from dataclasses import replace

import numpy as np

from .._types import Mask
from ..model.paths import PathModel
from ..subspace.channel import Channel
from ..subspace.delays import DelayAxis
from ..thresholds import CLIFF
from .selection import Selection

# For each axis of a channel's values: what lies along it, and the doubt that names its outliers.
_AXES = ("frequencies", "impulses"), ("rows", "faulty_rows"), ("packets", "impulses")


def _outliers(channel: Channel, selection: Selection) -> tuple[int, Mask]:
    """The axis with the worst ones, and a mask of them.

    Each leaves 10 dB more than the usual one, and more than the paths explain of it, as no mere
    model error does.
    """
    paths, (factors, delays), _ = selection
    turns = factors * channel.model.phases(delays)
    fitted = (paths.values - paths.residual)[..., None] * turns[:, None]
    left, explained = np.abs(channel.values - fitted) ** 2, np.abs(fitted) ** 2
    worst = []
    for others in (1, 2), (0, 2), (0, 1):
        levels, signals = left.sum(axis=others), explained.sum(axis=others)
        usual = np.median(levels[levels > 0]) if levels.any() else 0.0
        are_loud = levels > np.maximum(CLIFF * usual, signals)
        # A single bad value shows on all axes, and is cheapest to leave out along the longest.
        worst.append((levels[are_loud].sum() / max(are_loud.mean(), 1e-300), are_loud))
    axis = int(np.argmax([excess for excess, _ in worst]))
    return axis, worst[axis][1]


def without_outliers(channel: Channel, selection: Selection) -> tuple[Channel, str, str] | None:
    """The sound part of the channel, a doubt, and what was left out; `None` if all is sound."""
    axis, are_loud = _outliers(channel, selection)
    if not are_loud.any():
        return None
    values, model, live = channel.values, channel.model, channel.num_live
    if axis == 0:
        manifolds, scales = np.array(model.manifolds)[~are_loud].tolist(), model.scales[~are_loud]
        values, model = values[~are_loud], PathModel(manifolds, scales, scales - scales.mean())
    elif axis == 1:
        manifolds = [manifold.whitened(1.0 * ~are_loud) for manifold in model.manifolds]
        values, model = values * ~are_loud[:, None], replace(model, manifolds=manifolds)
        live -= int(are_loud.sum())
    else:
        values = values[..., ~are_loud]
    size, (name, doubt) = float(np.linalg.norm(values)), _AXES[axis]
    parts = np.ascontiguousarray(values / size), channel.size * size, model
    sound = Channel(*parts, DelayAxis.of(model.offsets), live, channel.is_clock_known)
    return sound, doubt, f"{are_loud.sum()} of the {name}"

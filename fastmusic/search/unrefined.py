"""Grid points as `Sources`: described, but not moved."""

from typing import Any

import numpy as np

from .._types import Complexes, Floats
from ..arrays import Array
from ..data import Subspace
from ..estimation.verdict import fields_of, hide_unseen_angle, with_notes
from ..kernels.subspace import floor_power, noise_edge
from ..kernels.wavefront import steer
from ..model.geometry import NO_TANGENTS, lanes_from, offsets_of, wavefront_of
from ..model.region import Region
from ..sources import Sources
from ..subspace.observation import Observation, row_energies
from ..subspace.signal import leading_modes, observation_of

# Of the signal subspace: below this, a peak is a side lobe or lies on too coarse a grid.
_LEAST_FIT = 0.25


def describe_rays(
    seen: Observation, array: Array, model: str, rays: Floats, basis: Complexes, values: Floats
) -> dict[str, Any]:
    """The fields of `Sources` for these rays, strongest first, with no error bars."""
    elements, wavefront = lanes_from(offsets_of(array)), wavefront_of(model)
    responses = steer(elements, array.gains.copy(), wavefront, np.array(rays), NO_TANGENTS)
    if seen.link is not None:
        responses = seen.link._apply(responses)
    if seen.whitener is not None:
        responses = seen.whitener.apply(responses)
    rank, rows = len(values), seen.num_live
    noise = max(
        floor_power(seen.energy - values.sum(), rows, float(seen.num_snapshots or 1e12), rank), 0
    )
    cross = responses.conj().T @ basis
    amplitudes = np.linalg.lstsq(responses.conj().T @ responses, cross)[0]
    power = np.abs(amplitudes) ** 2 @ np.maximum(values - noise, 0) * seen.scale
    fit = row_energies(cross) / np.linalg.norm(responses, axis=0) ** 2
    order = np.argsort(-power, kind="stable")
    return fields_of(array, rays[order], np.full((len(rays), 4, 4), np.nan)) | {
        "power": power[order],
        "fit": fit[order].clip(0, 1),
        "explained": float(np.clip(np.vdot(cross, amplitudes).real / max(rank, 1), 0, 1)),
        "noise_power": float(noise * seen.scale),
    }


def as_found(
    subspace: Subspace, array: Array, model: str, rays: Floats, region: Region, *known: str
) -> Sources:
    seen = observation_of(subspace)
    basis, values = leading_modes(seen, subspace.rank, 1e-3)
    fields = describe_rays(seen, array, model, rays, basis, values)
    doubts = [*seen.doubts, *known]
    if len(rays) < (subspace._num_sources or 0):
        doubts.append("fewer_sources")
    edge = noise_edge(seen.num_live, seen.num_snapshots or 1e12) * fields["noise_power"]
    if (fields["fit"] < _LEAST_FIT).any() or len(rays) > np.sum(values * seen.scale > edge):
        doubts.append("weak_source")
    if array._dimensions == 2:
        images = rays.copy()
        images[:, :3] -= 2 * np.outer(rays[:, :3] @ array.facing, array.facing)
        is_apart = np.abs(rays[:, :3] @ array.facing) > 0.05
        if ((region.excess(images) <= 1e-9).all(axis=1) & is_apart).any():
            doubts.append("ambiguous")
    if array._dimensions == 1 and not region.fixes_an_angle:
        hide_unseen_angle(array, fields)
        doubts.append("unseen_angle")
    return Sources(**fields, **with_notes(doubts))

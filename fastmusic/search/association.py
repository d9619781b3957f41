"""Which of the panels' sightings are one source, and where its fit should start."""

import numpy as np

from .._types import Floats
from ..model.measurement import amplitudes_of
from ..thresholds import SAME_BEAM, SIGMAS
from .panel import Panel, Sighting, common_rays

Group = list[Sighting]

_POINTS_ALONG_RAY = 96


def _clipped(positions: Floats, box: Floats) -> Floats:
    """An axis of one value is no limit."""
    return np.where(box[:, 0] == box[:, 1], positions, positions.clip(*box.T))


def fused(group: Group, box: Floats) -> Floats:
    """The mean of the places, weighted by their information: where the rays cross."""
    start, total = group[0].position, sum(each.information for each in group) + np.zeros((3, 3))
    pull = sum(each.information @ (each.position - start) for each in group)
    return _clipped(start + np.linalg.pinv(total, rcond=1e-12, hermitian=True) @ pull, box)


def _loss(group: Group, box: Floats) -> float:
    """The log-likelihood lost by taking them for one source; infinite outside any one beam."""
    place = fused(group, box)
    coherences = np.array([each.coherence_with(place) for each in group])
    if coherences.min() < SAME_BEAM or len({each.user for each in group}) > 1:
        return np.inf
    return float((1 - coherences) @ [each.evidence for each in group])


def grouped(sightings: list[list[Sighting]], box: Floats) -> list[Group]:
    """Each panel's sightings are assigned, one to one, to the groups of the panels before it."""
    from scipy.optimize import linear_sum_assignment

    groups: list[Group] = []
    for seen in sightings:
        losses = np.array([[_loss([*group, each], box) for each in seen] for group in groups])
        losses = losses.reshape(len(groups), len(seen))
        refused = 1 + np.abs(losses[np.isfinite(losses)]).sum()
        pairs = zip(*linear_sum_assignment(np.minimum(losses, refused)), strict=True)
        joins = {new: old for old, new in pairs if np.isfinite(losses[old, new])}
        for new, each in enumerate(seen):
            if new in joins:
                groups[joins[new]].append(each)
            else:
                groups.append([each])
    return groups


def starts_of(groups: list[Group], panels: list[Panel], box: Floats) -> Floats:
    """(K, 3). A lone sighting is moved along its ray to where all the panels support it best."""
    places = np.array([fused(group, box) for group in groups])
    users = np.array([group[0].user for group in groups])
    for k, group in enumerate(groups):
        if len(group) == 1 < len(panels):
            tried = np.vstack([places[k], _along_ray(group[0], box)])
            others = np.arange(len(groups)) != k
            everyone = np.append(users[others], [users[k]] * len(tried))
            support = sum(_support(panel, places[others], tried, everyone) for panel in panels)
            places[k] = tried[np.argmax(support)]
    return places


def _along_ray(sighting: Sighting, box: Floats) -> Floats:
    """The points of the box that its errors in range allow."""
    center = sighting.panel.array.center
    offset = sighting.position - center
    inverse_range = 1 / np.linalg.norm(offset)
    reach = np.fmin(SIGMAS * sighting.range_error, 2 * inverse_range)
    least = 1 / np.linalg.norm(np.abs(box - center[:, None]).max(axis=1))
    steps = np.linspace(max(inverse_range - reach, least), inverse_range + reach, _POINTS_ALONG_RAY)
    points = center + offset * inverse_range / steps[:, None]
    return points[(_clipped(points, box) == points).all(axis=1)]


def _support(panel: Panel, others: Floats, tried: Floats, users: np.ndarray) -> Floats:
    """The log-likelihood that a source at each of the `tried` places adds to the `others`."""
    columns = panel.responses(common_rays(np.vstack([others, tried]), panel.first), users)
    known, table = columns[:, : len(others)], np.hstack([columns[:, len(others) :], panel.factor])
    if len(others):
        table = table - known @ amplitudes_of(known, table)
    probes, rest = table[:, : len(tried)], table[:, len(tried) :]
    picked = np.linalg.norm(probes.conj().T @ rest, axis=1) ** 2
    shares = picked / (np.linalg.norm(probes, axis=0) ** 2 * np.linalg.norm(rest) ** 2 + 1e-300)
    return -panel.rows * (panel.snapshots or 1) * np.log(np.maximum(1 - shares, 1e-15))

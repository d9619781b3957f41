"""Which of the panels' sightings are one source, and where its fit should start."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .._types import Floats
from ..model.measurement import amplitudes_of
from ..thresholds import SAME_BEAM, SIGMAS, TIE
from .panel import Panel, Sighting, common_rays

Group = list[Sighting]

_POINTS_ALONG_RAY = 96


def _clipped(positions: Floats, box: Floats) -> Floats:
    """An axis of one value is no limit."""
    return np.where(box[:, 0] == box[:, 1], positions, positions.clip(*box.T))


def _fused(group: Group, box: Floats) -> tuple[Floats, Floats]:
    """Where the rays cross, and each sighting's coherence with that place.

    It is the mean of the places, weighted by their information. Rays from one centre cross at that
    centre, so the first sighting stands in if the mean lies outside a beam.
    """
    start, total = group[0].position, sum(each.information for each in group) + np.zeros((3, 3))
    pull = sum(each.information @ (each.position - start) for each in group)
    place = _clipped(start + np.linalg.pinv(total, rcond=1e-12, hermitian=True) @ pull, box)
    coherences = np.array([each.coherence_with(place) for each in group])
    if coherences.min() >= SAME_BEAM:
        return place, coherences
    return start, np.array([each.coherence_with(start) for each in group])


def _loss(group: Group, box: Floats, later: Sequence[list[Sighting]] = ()) -> float:
    """The log-likelihood lost by taking them for one source; infinite outside any one beam.

    Any two rays in a plane cross, so what the `later` panels see at the crossing counts in favour.
    """
    if len({each.user for each in group}) > 1:
        return np.inf
    place, coherences = _fused(group, box)
    if coherences.min() < SAME_BEAM:
        return np.inf
    seen = [[each.coherence_with(place) * each.evidence for each in own] for own in later]
    return float((1 - coherences) @ [each.evidence for each in group]) - sum(map(max, seen))


def grouped(sightings: list[list[Sighting]], box: Floats) -> list[Group]:
    """Panel by panel, the sightings are assigned one to one to the groups so far."""
    from scipy.optimize import linear_sum_assignment

    groups: list[Group] = []
    # A panel whose weakest sighting is strong has no false one to lead the others astray.
    ranked = sorted(filter(None, sightings), key=lambda seen: -min(each.evidence for each in seen))
    for index, seen in enumerate(ranked):
        losses = np.zeros((len(groups), len(seen)))
        for old, group in enumerate(groups):
            later = ranked[index + 1 :] if len(group) == 1 else []
            losses[old] = [_loss([*group, each], box, later) for each in seen]
        refused = 1 + np.abs(losses[np.isfinite(losses)]).sum()
        pairs = zip(*linear_sum_assignment(np.minimum(losses, refused)), strict=True)
        joins = {new: old for old, new in pairs if np.isfinite(losses[old, new])}
        for new, each in enumerate(seen):
            if new in joins:
                groups[joins[new]].append(each)
            else:
                groups.append([each])
    return groups


def _are_exchangeable(own: Group, other: Group, box: Floats) -> bool:
    """Whether a panel that tells two sources apart could as well have seen each in the other."""
    shared = [(ours, theirs) for ours in own for theirs in other if ours.panel is theirs.panel]
    if not shared or any(a.coherence_with(b.position) > SAME_BEAM for a, b in shared):
        return False
    ours, theirs = shared[0]
    first = [theirs if each is ours else each for each in own]
    second = [ours if each is theirs else each for each in other]
    return _loss(first, box) + _loss(second, box) < _loss(own, box) + _loss(other, box) + TIE


def has_rival_pairing(groups: list[Group], box: Floats) -> bool:
    """Whether two sources could be at the other crossings of their rays, if no third checks."""
    pairs = combinations([group for group in groups if len(group) <= 2], 2)
    return any(_are_exchangeable(*pair, box) for pair in pairs if max(map(len, pair)) == 2)


def starts_of(groups: list[Group], panels: list[Panel], box: Floats) -> Floats:
    """(K, 3). A lone sighting is moved along its ray to where all the panels support it best."""
    places = np.array([_fused(group, box)[0] for group in groups])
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

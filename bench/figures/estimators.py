"""The published estimators. They share each link's factors and each trial's least squares."""

from typing import Any

import numpy as np

import fastmusic as fm
from fastmusic.search.published import Incident
from fastmusic.simulation import Trial

from .setting import CHANNELS, grid_for

_links: dict[bytes, fm.RisLink] = {}
_last: list[Any] = []


def _link_of(trial: Trial) -> fm.RisLink:
    """The first link with this channel, since `sweep` hands each estimator a bare copy."""
    if len(_links) > CHANNELS:
        _links.clear()
    return _links.setdefault(trial.link.channel[0].tobytes(), trial.link)


def _incident(trial: Trial, scene: fm.Scene) -> Incident:
    if not _last or not np.array_equal(_last[0], trial.snapshots):
        known = len(scene.positions), _link_of(trial), "paraxial", None
        _last[:] = trial.snapshots.copy(), Incident(trial.snapshots, scene.array, *known)
    return _last[1]


def published_3d(trial: Trial, scene: fm.Scene, is_level: bool = False) -> fm.Sources:
    """If `is_level`, the elevation is known to be zero, as in the paper's figure 4."""
    # Interpolation finds the direct sum's peaks, sooner.
    return _incident(trial, scene).search_3d(grid_for(scene.distance, is_level), direct=False)


def published_decoupled(trial: Trial, scene: fm.Scene, is_level: bool = False) -> fm.Sources:
    grid = grid_for(scene.distance, is_level)
    return _incident(trial, scene).search_decoupled(grid, scene.subarray)


def published_without_ghosts(trial: Trial, scene: fm.Scene, is_level: bool = False) -> fm.Sources:
    grid = grid_for(scene.distance, is_level)
    return _incident(trial, scene).search_without_ghosts(grid, scene.subarray)

"""What `--plot` draws. It never uses pyplot, and so needs no display."""

import dataclasses
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

import fastmusic as fm

from .. import plot
from .._types import Floats
from ..arrays import Array, axes_of
from ..grids import SphericalGrid
from ..io import Recording
from ..io.extras import import_extra
from ..io.writing import checked_suffix, replacing
from ..model.coordinates import angles_of
from ..sources import DoubtWarning, Sources
from .region import distances_between
from .terminal import require_writable

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_ANGLES, _DISTANCES = 241, 300
_MOST_CUTS = 8


def require_drawable(path: str) -> None:
    require_writable(path, _SUFFIXES)
    import_extra("matplotlib.figure", "plot", "--plot")


@contextmanager
def panels(path: str, count: int) -> Iterator[Any]:
    """A row of axes, saved when the block ends."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.8 * count, 4.2), layout="constrained")
    yield figure.subplots(1, count)
    with replacing(path) as stream:
        figure.savefig(stream, format=checked_suffix(path, _SUFFIXES)[1:], dpi=110)


def draw_result(
    path: str,
    recording: Recording,
    sources: Sources,
    region: dict[str, Any],
    *,
    model: str = "exact",
    truth: Floats | None = None,
) -> None:
    """The spectrum over all directions, a cut in distance through each source, and the scene."""
    array = recording.array
    settings: dict[str, Any] = {
        "num_sources": max(len(sources), 1),
        "link": recording.link,
        "model": model,
    }
    limits = region.get("distance") or _distances_of_box(region["box"], array)
    distances = distances_between(limits, _DISTANCES)
    # The search has given its doubts already.
    quiet = warnings.catch_warnings(action="ignore", category=DoubtWarning)
    with quiet, panels(path, 3) as (angles, cuts, scene):
        # With pilots, a user who was not found has a row of NaN.
        drawn = np.flatnonzero(~np.isnan(sources.distance))[:_MOST_CUTS]
        shells = np.unique(sources.distance[drawn]) if len(drawn) else np.median(distances)
        _draw_directions(angles, recording, sources, truth, shells, settings)
        for index, direction in zip(drawn, sources.directions[drawn], strict=True):
            azimuth, elevation = map(float, angles_of(direction, axes_of(array)))
            cut = fm.spectrum_1d(recording.data, array, azimuth, elevation, distances, **settings)
            estimate, label = float(sources.distance[index]), f"source {index + 1}"
            plot.distance_spectrum(cut, distances, estimate=estimate, label=label, ax=cuts)
        cuts.set_title("along each source's direction" if len(sources) else "no source was found")
        plot.scene(array, sources, truth=truth, ax=scene).set_title("the scene")


def _distances_of_box(box: Any, array: Array) -> tuple[float, float]:
    low, high = np.transpose(box) - array.center
    near = float(np.linalg.norm(np.clip(0, low, high)))
    far = float(np.linalg.norm(np.maximum(np.abs(low), np.abs(high))))
    return max(near, far / 50), far


def _draw_directions(
    ax: Any,
    recording: Recording,
    sources: Sources,
    truth: Floats | None,
    shells: Any,
    settings: dict[str, Any],
) -> None:
    array = recording.array
    # An array that faces +Z would have its sources at the pole, so it is turned to face +X.
    frame = _upright_frame(array)
    turned = Array(
        (array.positions - array.center) @ frame.T,
        wavelength=array.wavelength,
        center=(0, 0, 0),
        facing=(1, 0, 0),
        gains=array.gains,
    )
    elevation = np.linspace(-np.pi / 2, np.pi / 2, _ANGLES)
    azimuth = np.linspace(-np.pi, np.pi, 2 * _ANGLES) if array._dimensions == 3 else elevation
    grid = SphericalGrid(azimuth, elevation, shells)
    plot.spectrum_slice(
        fm.spectrum_3d(recording.data, turned, grid, **settings),
        grid,
        sources=dataclasses.replace(sources, directions=sources.directions @ frame.T),
        truth=None if truth is None else (truth - array.center) @ frame.T,
        ax=ax,
        array=turned,
    )
    ax.set_title("at the sources' distances" if len(sources) else f"at {float(shells):.3g} m")
    if not np.allclose(frame, np.eye(3)):
        across, up = ("xyz"[np.abs(axis).argmax()] for axis in frame[1:])
        ax.set_xlabel(f"angle from the array's front, towards +{across} (deg)")
        ax.set_ylabel(f"angle towards +{up} (deg)")


def _upright_frame(array: Array) -> Floats:
    """Rows: the front, then the two other axes that lie nearest to the coordinates' own."""
    if array._dimensions == 3:
        return np.eye(3)
    others = np.delete(np.eye(3), np.abs(array.facing).argmax(), axis=0)
    axes, triangle = np.linalg.qr(np.column_stack([array.facing, *others]))
    return (axes * np.sign(triangle.diagonal())).T

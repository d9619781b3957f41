"""What `--plot` draws. It never uses pyplot, and so needs no display."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

import fastmusic as fm

from .. import plot
from .._types import Floats
from ..arrays import Array, axes_of
from ..io import Recording
from ..io.extras import import_extra
from ..io.writing import checked_suffix, replacing
from ..model.coordinates import angles_of
from ..sources import Sources, doubts_unspoken
from .region import distances_between
from .terminal import require_writable

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_DISTANCES = 300
_MOST_CUTS = 8


def require_drawable(path: str) -> None:
    require_writable(path, _SUFFIXES)
    import_extra("matplotlib.figure", "plot", "--plot")


@contextmanager
def panels(path: str, count: int) -> Iterator[Any]:
    """A row of axes, saved when the block ends."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.8 * count, 4.2), layout="constrained")
    yield figure.subplots(1, count)
    # Publishers refuse Type 3 fonts, which are the default.
    with rc_context({"pdf.fonttype": 42}), replacing(path) as stream:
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
    known: dict[str, Any] = {"link": recording.link, "model": model}
    settings = {"num_sources": len(sources), **known}
    limits = region.get("distance") or _distances_of_box(region["box"], array)
    distances = distances_between(limits, _DISTANCES)
    # The search has given its doubts already.
    with doubts_unspoken(), panels(path, 3) as (angles, cuts, scene):
        # With pilots, a user who was not found has a row of NaN.
        drawn = np.flatnonzero(~np.isnan(sources.distance))[:_MOST_CUTS]
        shell = None if len(drawn) else float(np.median(distances))
        plot.spectrum(
            recording.data, array, sources, truth=truth, distance=shell, ax=angles, **known
        )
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

"""The highest peaks in boxes of a grid, from every one of their points, a slab at a time."""

import numpy as np
from numpy.typing import DTypeLike

from .._rows import distinct_rows
from ..progress import report, reporting
from .linked import AnyProjector, spectrum_of
from .ridges import Peaks, climb, maxima_of, one_per_ridge
from .volume import Box, Volume, size_of, slabs_of, whole_of

_SLAB_BYTES = 2**25
# By the size of a float: twice what rounding and interpolation can move 1/P.
_ERROR = {4: 4e-5, 8: 2e-10}


def _candidates(
    projector: AnyProjector,
    volume: Volume,
    boxes: list[Box],
    most: int,
    dtype: DTypeLike,
    direct: bool,
    floor: float,
) -> Peaks:
    """The `most` highest local maxima above `floor`, with perhaps a few false ones at the seams."""
    found, done, total = Peaks.none(), 0.0, sum(map(size_of, boxes))
    width = np.dtype(dtype).itemsize
    for low, high in slabs_of(boxes, _SLAB_BYTES // width):
        before, after = np.maximum(low - 1, 0), np.minimum(high + 1, volume.shape)
        with reporting(None):
            values = spectrum_of(projector, volume.part(before, after), dtype, direct, mend=False)
        for axis in range(3):
            for end, is_rim in (0, before[axis] < low[axis]), (-1, after[axis] > high[axis]):
                # The rim belongs to the next slab, whose rounding differs: it must win clearly.
                if is_rim:
                    rim = np.moveaxis(values, axis, 0)[end]
                    rim[...] = 1 / (1 / rim + _ERROR[width])
        least = found.shares[-1] if len(found) == most else floor
        points = maxima_of(values, 2 * most, floor=1 / (1 - least + _ERROR[width]))
        peaks = Peaks(points + before, 1 - 1 / values[tuple(points.T)].astype(np.float64))
        inside = np.all((peaks.points >= low) & (peaks.points < high), axis=1)
        found = (found + peaks[inside]).ranked()[:most]
        done += size_of((low, high))
        report(int(done), int(total))
    return found


def highest_maxima(projector: AnyProjector, volume: Volume, count: int, direct: bool) -> Peaks:
    """The `count` highest local maxima, however many of them share a ridge."""
    rough = _candidates(projector, volume, [whole_of(volume)], 4 * count + 1, np.float32, direct, 0)
    maxima = climb(projector, volume, rough.points)
    return maxima[distinct_rows(maxima.points)].ranked()[:count]


def peaks_in(
    projector: AnyProjector,
    volume: Volume,
    boxes: list[Box],
    count: int,
    dtype: DTypeLike = np.float32,
    direct: bool = False,
    floor: float = 0.0,
) -> Peaks:
    """The `count` highest peaks with a share above `floor`, one for each ridge."""
    most, error = 1024 + 64 * count, _ERROR[np.dtype(dtype).itemsize]
    while True:
        candidates = _candidates(projector, volume, boxes, most, dtype, direct, floor)
        best = maxima = Peaks.none()
        step = 2 * count
        while len(maxima) < len(candidates):
            maxima += climb(projector, volume, candidates.points[len(maxima) :][:step])
            best, step = one_per_ridge(projector, volume, maxima, count), 2 * step
            rest = candidates.shares[min(len(maxima), len(candidates) - 1)]
            if len(best) == count and rest + error < best.shares[-1]:
                return best
        if len(candidates) < most or len(best) == count:
            return best
        most *= 16

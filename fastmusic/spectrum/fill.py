"""Fill a grid with the spectrum, panel by panel, each by the cheaper of two ways."""

import math

import numpy as np
from numpy.typing import DTypeLike

from .._types import Floats, Indices
from ..kernels.interpolate import LEAST_NULL, Weights, expand
from ..kernels.simd import PADDING, padded
from ..model.geometry import aligned_zeros, lanes_from
from ..progress import report, reporting
from ..threads import run
from . import nodes
from .direct import Mirrors, Projector
from .volume import Volume, halves, spans_of

# Limits of one panel, which bound its memory and the time of one kernel.
_MOST_NODES = 128
_MOST_LENGTH = 2048
_MOST_NODE_BYTES = 2**25
_MOST_POINTS = 2**24
_MOST_DIRECT_POINTS = 2**18
# Nanoseconds, beside `point_cost`.
_PANEL_COST = 1.5e6
_EXPAND_COST = 1.0
# By the size of a float: the limits on the series' tail and on sampled errors of 1/P, and the
# 1/P below which that error is more than 1%.
_TAIL = {4: 3e-6, 8: 1e-12}
_SAMPLED_ERROR = {4: 4e-6, 8: 3e-12}
_DEEP = {4: 1.05e-3, 8: 1e-8}
_SAMPLES = np.random.default_rng(0).random((32, 3))


def to_spectrum(shares: Floats) -> Floats:
    """P from ‖Uᴴa‖² / ‖a‖², in place."""
    np.subtract(1, shares, out=shares)
    np.clip(shares, LEAST_NULL, 1, out=shares)
    return np.reciprocal(shares, out=shares)


class _Filler:
    def __init__(
        self, projector: Projector, volume: Volume, out: Floats, dtype: DTypeLike, direct: bool
    ) -> None:
        self.projector, self.volume, self.out, self.direct = projector, volume, out, direct
        self.dtype = np.dtype(dtype)
        self.mirrors, self.flips = self._find_mirrors()
        # Each plane's highest P, so that deep nulls are looked for only where they are.
        self.highest = np.zeros(len(out))
        self.folded = [any(flips[axis] for flips in self.flips.values()) for axis in range(3)]
        self.extent = np.where(self.folded, (np.array(out.shape) + 1) // 2, out.shape)
        self.done = 0

    def _find_mirrors(self) -> tuple[Mirrors, dict[int, list[bool]]]:
        """The array's mirror lines that the grid shares, and which axes each image reverses."""
        volume = self.volume
        # Azimuth mirrors y, and elevation z.
        options = (
            [((1, 2), (0, 1))] if volume.spherical else [(p, p) for p in ((0, 1), (1, 2), (0, 2))]
        )
        options.sort(key=lambda option: -sum(map(volume.is_mirrored, option[1])))
        for mirrors, (first, second) in options:
            usable = volume.is_mirrored(first) + 2 * volume.is_mirrored(second)
            if usable and self.projector.mirrors_for(mirrors):
                return mirrors, {
                    image: [bool(image & {first: 1, second: 2}.get(axis, 0)) for axis in range(3)]
                    for image in range(4)
                    if image & usable == image
                }
        return None, {0: [False] * 3}

    def _corner(self, low: Indices, high: Indices, flips: list[bool]) -> Indices:
        return np.where(flips, self.out.shape - high, low)

    def _precision(self, panel: Volume) -> np.dtype[np.floating]:
        single = self.dtype == np.float32 and self.projector.single_will_do(panel.most_nearness)
        return np.dtype(np.float32 if single else np.float64)

    def fill(self, low: Indices, high: Indices) -> None:
        panel = self.volume.part(low, high)
        precision = self._precision(panel)
        cost = self.projector.cost(precision)
        if self.direct or panel.size * cost < 2 * _PANEL_COST:
            return self._sum(low, high)
        counts = nodes.counts_for(self.projector, panel, self.dtype == np.float64)
        split = self._axis_to_split(panel, counts)
        for _ in range(2):
            expansion = _EXPAND_COST * len(self.flips) * panel.size * (1 + self.projector.rank / 8)
            if math.prod(counts) * cost + expansion + _PANEL_COST > 0.6 * panel.size * cost:
                # One narrow feature, such as the array itself, may set the counts of a large panel.
                if panel.size * cost < 200 * _PANEL_COST:
                    return self._sum(low, high)
                split = int(np.argmax(counts))
            if split is not None:
                break
            short = self._interpolate(low, high, counts, precision)
            if short is None:
                return self._count(panel)
            counts = [
                min(int(1.3 * count) + 2, length) if axis in short else count
                for axis, (count, length) in enumerate(zip(counts, panel.shape, strict=True))
            ]
        for half in halves(low, high, int(np.argmax(panel.shape)) if split is None else split):
            self.fill(*half)
        return None

    def _axis_to_split(self, panel: Volume, counts: list[int]) -> int | None:
        if max(panel.shape) > _MOST_LENGTH or panel.size * len(self.flips) > _MOST_POINTS * 4:
            return int(np.argmax(panel.shape))
        node_bytes = math.prod(counts) * 2 * self.projector.rank * 4 * self.dtype.itemsize
        if max(counts) > _MOST_NODES or node_bytes > _MOST_NODE_BYTES:
            return int(np.argmax(counts))
        return None

    def _count(self, panel: Volume) -> None:
        self.done += panel.size
        report(self.done, int(self.extent.prod()))

    def _sum(self, low: Indices, high: Indices) -> None:
        panel = self.volume.part(low, high)
        if panel.size > _MOST_DIRECT_POINTS:
            for half in halves(low, high, int(np.argmax(high - low > 1))):
                self._sum(*half)
            return
        precision = self._precision(panel)
        shares = self.projector.on_axes(panel.axes, panel.spherical, precision, self.mirrors, 1)
        for image, flips in self.flips.items():
            values = np.flip(to_spectrum(shares[image, 0]), tuple(np.flatnonzero(flips)))
            corner = self._corner(low, high, flips)
            box = tuple(map(slice, corner, corner + panel.shape))
            self.out[box] = values
            if precision == np.float32:
                self._note_highest(corner[0], values.max(axis=(1, 2)))
        self._count(panel)

    def _note_highest(self, start: int, highest: Floats) -> None:
        planes = self.highest[start : start + len(highest)]
        np.maximum(planes, highest, out=planes)

    def _interpolate(
        self, low: Indices, high: Indices, counts: list[int], precision: DTypeLike
    ) -> list[int] | None:
        """Fill a panel from nodes, or return the axes that need more of them."""
        panel, parts = self.volume.part(low, high), 2 * self.projector.rank
        axes = [nodes.nodes_on(axis, count) for axis, count in zip(panel.axes, counts, strict=True)]
        values = self.projector.on_axes(axes, panel.spherical, precision, self.mirrors, parts)
        sparse = [axis for axis in range(3) if counts[axis] < panel.shape[axis]]
        limit = _TAIL[self.dtype.itemsize]
        if short := [axis for axis in sparse if not nodes.tail(values, 2 + axis) <= limit]:
            return short
        # Squaring doubles the bandwidth, but not the margin of nodes beyond it.
        finer = max(2 * counts[2] - 6, counts[2] + 2) if 2 in sparse else panel.shape[2]
        if finer < panel.shape[2]:
            to_finer = nodes.refinement(counts[2], finer)
        else:
            to_finer = nodes.interpolation(panel.axes[2], counts[2])
        matrices = list(map(nodes.interpolation, panel.axes, [*counts[:2], finer]))
        lines = aligned_zeros((*counts[:2], padded(parts * counts[2])), self.dtype)
        by_part = lines[:, :, : parts * counts[2]].reshape(*counts[:2], parts, counts[2])
        for image, flips in self.flips.items():
            by_part[...] = values[image].transpose(1, 2, 0, 3)
            first, second, third = (
                m[::-1] if f else m for m, f in zip(matrices, flips, strict=True)
            )
            weights = Weights(
                np.array(first, self.dtype, order="C"),
                np.array(second, self.dtype, order="C"),
                lanes_from(to_finer, self.dtype),
                lanes_from(third, self.dtype),
            )
            corner = self._corner(low, high, flips)
            highest = np.zeros((len(first), PADDING), self.dtype)
            box = np.append(corner, len(third))
            run(expand, lines.reshape(counts[0], -1), parts, weights, box, self.out, highest)
            if not self._agrees(corner, corner + panel.shape):
                return sparse
            self._note_highest(corner[0], to_spectrum(highest.max(axis=1)))
        return None

    def _agrees(self, low: Indices, high: Indices) -> bool:
        """Check a box against the plain sum: here and there, and nearest to the elements."""
        box, offsets = self.volume.part(low, high), self.projector.offsets
        points = (_SAMPLES * box.shape).astype(np.intp)
        if box.most_nearness * self.projector.radii.max() > 0.7:
            nearest = box.nearest_points(offsets)
            rays = box.rays_at(nearest)
            gaps = np.linalg.norm(rays[:, :3] - rays[:, 3:] * offsets, axis=1)
            points = np.concatenate([points, nearest[np.argsort(gaps)[:64]]])
        exact = 1 - self.projector.shares_at(box.rays_at(points))
        error = np.abs(1 / self.out[tuple((points + low).T)] - exact).max()
        return bool(error <= _SAMPLED_ERROR[self.dtype.itemsize])

    def mend_deep_nulls(self) -> None:
        """Recompute in float64 the points where the subtraction from 1 has lost the digits."""
        limit = 1 / _DEEP[self.dtype.itemsize]
        planes = np.flatnonzero(self.highest > limit)
        # In slabs: on a grid zoomed in on a source, every point is deep.
        step = max(1, _MOST_POINTS // 4 // self.out[0].size)
        while len(planes):
            run_length = np.count_nonzero(
                planes[:step] - planes[0] == np.arange(len(planes[:step]))
            )
            self._mend_slab(planes[0], self.out[planes[0] : planes[0] + run_length] > limit)
            planes = planes[run_length:]

    def _mend_slab(self, start: int, deep: np.ndarray) -> None:
        count, corner = np.count_nonzero(deep), np.array([start, 0, 0])
        direct_cost = count * self.projector.cost(np.float64)
        if self.dtype == np.float32 and not self.direct and direct_cost > 5 * _PANEL_COST:
            spans = spans_of(deep)
            low = np.array([span[0] for span in spans]) + corner
            high = np.array([span[-1] + 1 for span in spans]) + corner
            if 10 * _EXPAND_COST * (high - low).prod() < direct_cost:
                with reporting(None):
                    box = spectrum_on(self.projector, self.volume.part(low, high), np.float64)
                self.out[tuple(map(slice, low, high))] = box
                return
        flat = np.flatnonzero(deep)
        for begin in range(0, count, _MOST_DIRECT_POINTS):
            piece = np.unravel_index(flat[begin : begin + _MOST_DIRECT_POINTS], deep.shape)
            points = np.column_stack(piece) + corner
            shares = self.projector.shares_at(self.volume.rays_at(points))
            self.out[tuple(points.T)] = to_spectrum(shares)


def spectrum_on(
    projector: Projector,
    volume: Volume,
    dtype: DTypeLike,
    direct: bool = False,
    mend: bool = True,
) -> Floats:
    """The pseudospectrum on a volume. Unless `mend`, deep nulls are only as good as the rest."""
    if projector.rank == 0:
        return np.ones(volume.shape, dtype)
    filler = _Filler(projector, volume, np.empty(volume.shape, dtype), dtype, direct)
    filler.fill(np.zeros(3, np.intp), filler.extent)
    if mend:
        filler.mend_deep_nulls()
    return filler.out

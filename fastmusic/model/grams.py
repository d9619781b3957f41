"""The Gram matrix of a response and its three derivatives, (4, 4, P), for many rays.

Through a link the plain product costs rows × N for each column. But the waves from a tile of
nearby places differ by a factor that is smooth across the aperture, so they follow from their
values at a few Chebyshev nodes on it. The link, times that interpolation, is formed once a tile.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.polynomial import chebyshev

from .._types import Complexes, Floats, Indices
from ..kernels.bound import phase_moments
from ..kernels.manifold import no_mixing, tangents_of
from ..threads import run
from .geometry import lanes_from
from .manifold import ArrayManifold

# Along each side of the aperture.
_NODES = 10
# Radians by which a tile's phases may differ from its middle's, at the middle of a side. The
# series' first lost term is then about 2·J₁₀(3.7) = 2e-4.
_TILE_TURN = 3.7
# The most that the last term of a wave's series may be; its first lost one is some 5 times less.
_TAIL = 3e-3
# Of its usual size: a response this weak through the link would magnify the errors.
_WEAK = 1e-3
_VALUES_AT_ONCE = 2**18
_WORTH_THREADS = 2e5


def exact_grams(manifold: ArrayManifold, rays: Floats) -> Complexes:
    """In double precision, for a manifold whose rays turn in three dimensions."""
    if not (manifold.has_link or manifold.wavefront.decays):
        return _of_phases(manifold, rays, np.float64)
    out = np.empty((4, 4, len(rays)), complex)
    channel, configurations, weights = manifold.mixing
    height = max(len(manifold.gains) * max(min(len(channel), len(configurations)), 1), len(weights))
    step = max(_VALUES_AT_ONCE // height, 8)
    for start in range(0, len(rays), step):
        columns = _by_ray(manifold.responses(rays[start : start + step], True), np.complex128)
        out[..., start : start + step] = np.vecdot(columns[:, None], columns)
    return out


def _by_ray(columns: Complexes, dtype: type) -> Complexes:
    """(4, P, rows), from `responses` with its Jacobian."""
    count = columns.shape[1] // 4
    out: Complexes = np.empty((4, count, len(columns)), dtype)
    out[0], out[1:] = columns[:, :count].T, columns[:, count:].reshape(-1, count, 3).T
    return out


def _of_phases(manifold: ArrayManifold, rays: Floats, dtype: type) -> Complexes:
    """Each derivative is j·φ times the response. The j is left out, since no bound sees it."""
    powers, out = np.abs(manifold.gains) ** 2, np.zeros((4, 4, len(rays)))
    elements = lanes_from(manifold.offsets, dtype)
    shares = lanes_from(powers[:, None] / powers.sum(), dtype)[0]
    places: tuple[Floats, Floats] = rays.astype(dtype), tangents_of(rays, 3).astype(dtype)
    is_large = len(rays) * len(powers) > _WORTH_THREADS
    run(phase_moments, elements, shares, manifold.wavefront, *places, out, worthwhile=is_large)
    out[0, 0] = 1
    for row in range(1, 4):
        out[row, :row] = out[:row, row]
    return out * powers.sum()


def single_grams(manifold: ArrayManifold, rays: Floats) -> Complexes:
    """Without a link, in single precision. NaN for the rays that are left to `exact_grams`."""
    grams, squares = _of_phases(manifold, rays, np.float32), (manifold.offsets**2).sum(axis=1)
    # The formulas cancel near an element, and along a line of them.
    is_unsound = rays[:, 3] * np.sqrt(squares.max()) > 0.7
    is_unsound |= grams[3, 3] < _WEAK * np.abs(manifold.gains) ** 2 @ squares**2
    grams[..., is_unsound] = np.nan
    return grams


class Tiling:
    """The Grams through a link, in single precision, of the rays that lie in full tiles."""

    def __init__(self, manifold: ArrayManifold, frame: Floats) -> None:
        """The rows of `frame` are the axes along which the aperture is measured."""
        places = manifold.offsets @ frame.T
        low, high = places.min(axis=0), places.max(axis=0)
        middle, half = (low + high) / 2, (high - low) / 2
        self.counts = np.where(half > 1e-9, _NODES, 1)
        ticks = [chebyshev.chebpts1(count) for count in self.counts]
        self.to_series = [np.linalg.inv(chebyshev.chebvander(x, len(x) - 1)) for x in ticks]
        nodes = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, 3)
        self.manifold, self.size = manifold, len(nodes)
        self.at_elements = replace(manifold, mixing=no_mixing())
        self.at_nodes = self._bare((middle + half * nodes) @ frame)
        sides = np.vstack([np.diag(half), -np.diag(half)])[np.tile(self.counts > 1, 2)]
        self.probes = (middle + np.vstack([sides, np.zeros(3)])) @ frame
        self.units = (places - middle) / np.maximum(half, 1e-9)
        # A tile's set-up, and then each of its rays, in products for one ray's plain sum.
        plain = 4 * len(manifold.mixing.weights) * len(places)
        set_up = len(manifold.mixing.weights) * self.size * (len(places) + self.size)
        saving = plain - 4 * self.size**2
        self.least = set_up / saving if 2 * saving > plain else np.inf

    def _bare(self, offsets: Floats) -> ArrayManifold:
        return replace(self.at_elements, offsets=offsets, gains=np.ones(len(offsets), complex))

    def _interpolation(self) -> Floats:
        """(N, nodes)."""
        parts = [
            chebyshev.chebvander(unit, len(series) - 1) @ series
            for unit, series in zip(self.units.T, self.to_series, strict=True)
        ]
        product = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), parts)
        return product.astype(np.float32)

    def _last_terms(self) -> Floats:
        """(nodes, any): from values to the last two terms of the series along each side."""
        columns = []
        for axis in np.flatnonzero(self.counts > 1):
            parts = [s[-2:] if a == axis else s[:1] for a, s in enumerate(self.to_series)]
            columns.append(reduce(np.kron, parts).T * [1 / 5, 1])
        return np.hstack(columns)

    def _tiles(self, rays: Floats) -> Iterator[tuple[Indices, int]]:
        """Each tile's rays, and its middle one. A wide tile is cut across its widest phase."""
        gaps = 2 * rays[:, :3] @ self.probes.T - rays[:, 3:] * (self.probes**2).sum(axis=1)
        leads = gaps / (1 + np.sqrt(np.abs(1 - rays[:, 3:] * gaps)))
        phases = np.ascontiguousarray(2 * np.pi * (leads[:, :-1] - leads[:, -1:]).T)
        waiting = [np.arange(len(rays))]
        while waiting:
            members = waiting.pop()
            if len(members) < self.least:
                continue
            own = phases.take(members, axis=1)
            low = own.min(axis=1)
            widths = own.max(axis=1) - low
            pieces, widest = np.ceil(widths.max() / (2 * _TILE_TURN)), widths.argmax()
            if pieces <= 1:
                gaps = np.abs(own - (low + widths / 2)[:, None])
                yield members, members[gaps.max(axis=0).argmin()]
            else:
                is_low = own[widest] < low[widest] + widths[widest] * (pieces // 2) / pieces
                waiting += [members[is_low], members[~is_low]]

    def grams(self, rays: Floats) -> Complexes:
        """NaN for the rays that are left to `exact_grams`."""
        out = np.full((4, 4, len(rays)), np.nan, complex)
        if len(rays) < 10 * self.least:
            return out
        matrix = self.manifold.link_matrix()
        size = float(np.abs(matrix).max() * np.abs(self.manifold.gains).max())
        link = np.ascontiguousarray((matrix / size).T * self.manifold.gains[:, None], np.complex64)
        interpolation, last_terms = self._interpolation(), self._last_terms()
        elements = self._bare(self.manifold.offsets)
        for members, middle in self._tiles(rays):
            ray = rays[middle : middle + 1]
            carrier = self.at_nodes.responses(ray)
            carried = link * elements.responses(ray).astype(np.complex64)
            # The interpolation is real, which halves the product.
            reduced = (interpolation.T @ carried.view(np.float32)).view(np.complex64)
            reduced /= carrier.astype(np.complex64)
            form, tail = reduced @ reduced.conj().T, (last_terms / carrier).astype(np.complex64)
            usual = np.linalg.norm(form) * self.size
            step = _VALUES_AT_ONCE // (16 * self.size)
            for start in range(0, len(members), step):
                some = members[start : start + step]
                columns = _by_ray(self.at_nodes.responses(rays[some], True), np.complex64)
                images = (columns.reshape(-1, self.size) @ form).reshape(columns.shape)
                grams = np.vecdot(columns[:, None], images)
                is_sound = np.abs(columns[0] @ tail).max(axis=1) < _TAIL
                is_sound &= grams[0, 0].real > _WEAK * usual
                out[..., some[is_sound]] = grams[..., is_sound].astype(complex) * size**2
        return out

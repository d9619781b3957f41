"""How many of a covariance's eigenvalues are signal, and where the noise lies."""

from dataclasses import dataclass

import numpy as np

from .._types import Complexes, Floats
from ..kernels.subspace import floor_power, leak_of, noise_edge
from .observation import Observation, row_energies

# Of the largest eigenvalue: what float64 and single-precision snapshots leave behind.
_ROUNDING = 1e-13
# A step of 6 dB between neighbouring eigenvalues is a gap; a floor has none, however it slopes.
GAP = 4.0
# Eigenvalues that may rise from a flat floor without a gap: so many, or an eighth of all.
WEAK_RUN = 3
_STEP = 1.5
_FEW = 16
_LOUD = 0.7


@dataclass(frozen=True, eq=False)
class Modes:
    """The eigenvalues of factor · factorᴴ, largest first, and what they say."""

    values: Floats
    rows: int
    # As given, or as the spread of the floor suggests.
    snapshots: float
    rank: int
    noise: float
    # Whether white noise accounts for all beyond `rank`.
    is_flat: bool
    # Eigenvalues below this were rounding error, and are given as zero.
    rounding: float
    _factor: Complexes
    _vectors: Complexes

    def vectors(self, count: int) -> Complexes:
        """The leading eigenvectors, (rows, count)."""
        vectors = self._vectors[:, :count]
        if len(self._factor) > self._factor.shape[1]:
            vectors = np.linalg.qr(self._factor @ vectors)[0]
        return np.ascontiguousarray(vectors)

    @property
    def num_visible(self) -> int:
        return int(np.count_nonzero(self.values))

    def num_clear(self, most: int) -> int:
        """How many of the first `most` eigenvalues stand well above the mean of the floor."""
        return int(np.count_nonzero(self.values[:most] > GAP * self.noise))

    def leaks(self, count: int) -> Floats:
        """The share of each leading eigenvector that is not signal."""
        values = self.values[:count]
        leaks = np.array(
            [leak_of(v, self.noise, self.rows - count, self.snapshots) for v in values]
        )
        if self.is_flat or count >= len(self.values):
            return leaks
        # What rises from a sloping floor does not average out: it tilts its neighbours.
        clutter = max(self.values[count] - self.noise, 0) / np.maximum(values - self.noise, 1e-300)
        return np.clip(clutter / 2, leaks, 0.95)


def _least_energy(count: np.ndarray) -> Floats:
    """What `count` unit complex Gaussians fall below once in a million, by Wilson and Hilferty."""
    return count * np.maximum(1 - 1 / (9 * count) - 4.75 / (3 * np.sqrt(count)), 1e-3) ** 3


def _rank_above_noise(values: Floats, rows: int, snapshots: float) -> int:
    """The last eigenvalue that is too large to be the top of white noise."""
    ranks = np.arange(len(values) - 1)
    tails = np.cumsum(values[::-1])[::-1]
    noise = tails[:-1] * snapshots / ((rows - ranks) * (snapshots - ranks))
    # With very few snapshots a source is most of that estimate, so the rest alone bound it too.
    freedom = (rows - ranks - 1) * (snapshots - ranks - 1)
    noise = np.minimum(noise, tails[1:] * snapshots / _least_energy(freedom))
    passed = np.flatnonzero(values[:-1] > noise * noise_edge(rows - ranks, snapshots))
    return int(passed[-1]) + 1 if len(passed) else 0


def _snapshots_from_spread(floor: Floats, rows: int) -> float:
    """The number of snapshots whose Marchenko-Pastur law has this lower half, on the low side."""
    low, middle = np.quantile(floor, [0.125, 0.5])
    width = max(1 - low / middle, 1e-5)
    aspect = (width / (1.25 - 0.3 * width)) ** 2
    return max(0.6 * len(floor) / aspect, rows)


def _is_noiseless(visible: Floats, size: int, rounding: float, rows: int, known: bool) -> bool:
    """Whether the eigenvalues above rounding error, fewer than `size`, are all signal."""
    if len(visible) >= size:
        return False
    if known:
        return len(visible) <= _FEW or (len(visible) <= size / 2 and visible[-1] > 1e3 * rounding)
    # A covariance of a few noisy snapshots is short of rank too, but ends in a flat floor.
    rank = _rank_above_noise(visible, rows, len(visible))
    has_floor = 0 < rank <= len(visible) - 4 and visible[rank - 1] > 10 * visible[rank]
    return len(visible) <= _FEW and not has_floor


def decompose(seen: Observation) -> Modes:
    factor, rows = seen.factor, seen.num_live
    is_tall = len(factor) > factor.shape[1]
    values, vectors = np.linalg.eigh(
        factor.conj().T @ factor if is_tall else factor @ factor.conj().T
    )
    size = min(rows, seen.num_snapshots or rows)
    values, vectors = values[::-1][:size], vectors[:, ::-1]
    rounding = max(seen.rounding, _ROUNDING * values[0])
    values = np.where(values > rounding, values, 0.0)
    visible = values[values > 0]
    if _is_noiseless(visible, size, rounding, rows, seen.num_snapshots is not None):
        # Rounding does not average out, so it counts as the noise of a single snapshot's worth.
        snapshots = float(seen.num_snapshots or rows)
        noise = max(seen.rounding * snapshots / rows, 1e-15 * values[0])
        return Modes(values, rows, snapshots, len(visible), noise, True, rounding, factor, vectors)
    if seen.num_snapshots is not None:
        snapshots = float(seen.num_snapshots)
    elif len(visible) < rows:
        snapshots = len(visible)
    else:
        snapshots = _snapshots_from_spread(visible[_last_gap(visible, rows // 2) :], rows)
    rank = _rank_above_noise(visible, rows, snapshots)
    # Gaps far down are dead or doubled channels, unless the array is too small to have a floor.
    clear = _last_gap(visible, min(rank, max(len(visible) // 2, _FEW)))
    # Without the number of snapshots, flatness cannot be checked and gets less credit.
    is_flat = rank - clear <= max(WEAK_RUN, len(visible) // 8 if seen.num_snapshots else 0)
    # A slope runs into the noise without a step; sources end above it.
    step = _last_gap(visible, rank, _STEP)
    is_flat |= 0 < step <= len(visible) // 2 and rank - step <= 1
    rank = rank if is_flat else clear
    noise = floor_power(visible[rank:].sum(), rows, snapshots, rank)
    return Modes(values, rows, snapshots, rank, noise, is_flat, rounding, factor, vectors)


def _last_gap(values: Floats, most: int, gap: float = GAP) -> int:
    """How many of the values, at most `most`, come before the last gap."""
    head = values[: most + 1]
    gaps = np.flatnonzero(head[:-1] > gap * head[1:])
    return int(gaps[-1]) + 1 if len(gaps) else 0


def _row_noise(seen: Observation, modes: Modes, rank: int) -> tuple[Floats, Floats]:
    """Each row's noise power beside the first `rank` modes, and its share in those modes."""
    basis = modes.vectors(min(rank, modes.num_visible - 1))
    rest = row_energies(seen.factor - basis @ (basis.conj().T @ seen.factor))
    leverage = row_energies(basis)
    # The modes took their share of the noise with them.
    return rest + rest.sum() / (modes.rows - basis.shape[1]) * leverage, leverage


def _noise_spread(seen: Observation, count: int) -> Floats:
    """Each row's noise power, up to a common factor, by two rounds of factor analysis."""
    noise = row_energies(seen.factor)
    for _ in range(2):
        scaled = seen.whitened(noise, seen.live)
        assert scaled.whitener is not None
        modes = decompose(scaled)
        # A faint mode can be one row's noise, and taking it out would amplify that row further.
        noise, leverage = _row_noise(scaled, modes, modes.num_clear(max(modes.rank, count)))
        # So is a mode that lives on one row.
        noise = np.where(leverage > _LOUD, row_energies(scaled.factor), noise)
        noise *= scaled.whitener.backward**2
        # A nearly silent row is more likely broken than good, and must not be amplified.
        noise = np.maximum(noise, np.median(noise[seen.live]) / 4)
    return noise


def analyse(seen: Observation, num_sources: int | None) -> tuple[Observation, Modes]:
    """Decompose the data, first evening out the rows' noise if it would pass for sources."""
    modes = decompose(seen)
    if seen.noise_is_known or seen.num_live < _FEW or modes.num_visible < _FEW:
        return seen, modes
    count = min(max(modes.rank, num_sources or 0, 1), modes.num_visible - 1)
    noise, leverage = _row_noise(seen, modes, count)
    noise = noise[seen.live]
    has_loud_row = leverage.max() > _LOUD and count < seen.num_live / 8
    chance = np.sqrt(1 / max(seen.num_snapshots - count, 1)) if seen.num_snapshots else 0
    is_uneven = noise.std() > 1.5 * chance * noise.mean()
    if not has_loud_row and not (is_uneven and np.ptp(noise) > 0.02 * modes.values[count - 1]):
        return seen, modes
    evened = seen.whitened(_noise_spread(seen, count), seen.live)
    even_modes = decompose(evened)
    is_worse = modes.is_flat and not even_modes.is_flat and seen.num_snapshots and not has_loud_row
    return (seen, modes) if is_worse else (evened, even_modes)

"""The moves of the thorough search: scan what is left, add a source, move one, refit all."""

import itertools

import numpy as np

from .._types import Complexes, Floats
from ..kernels.refine import Fit, refine, tangents_of
from ..kernels.seeds import sharpen, strongest
from ..kernels.spectrum import weigh
from ..kernels.trials import RIVAL
from ..kernels.wavefront import WAVEFRONTS, Wavefront, steer
from ..model.geometry import NO_TANGENTS
from ..spectrum.direct import project_rays
from ..subspace.observation import row_energies
from .stage import Receiver, Stage

NO_RAYS = np.zeros((0, 4))
_MOST_RIVALS = 12
_MOST_SPLIT = 12
# One of each opposite pair of steps to the neighbours in a cube of direction and κ.
_NUDGES = np.array([s for s in itertools.product((-1, 0, 1), repeat=3) if s > (0, 0, 0)])
# The likeness of two responses inside one beam.
_BESIDE = 0.4
# The same in radians rms of direction, whatever the distance.
_OWN_BEAM = 1.2
_COLUMNS_AT_ONCE = 64


def energy_of(matrix: Complexes) -> float:
    return float(np.vdot(matrix, matrix).real)


def _unit(matrix: Complexes) -> Complexes:
    """Scaled for float32, whatever the data's units."""
    return matrix * (energy_of(matrix) + 1e-300) ** -0.5


def amplitudes_in(fit: Fit, matrix: Complexes) -> Complexes:
    """Each source's least-squares amplitude in each column."""
    return fit.inverse @ (fit.responses.conj().T @ matrix)


def outside(fit: Fit, matrix: Complexes) -> Complexes:
    """What the fitted sources leave of `matrix`."""
    return matrix - fit.responses @ amplitudes_in(fit, matrix)


def likeness(first: Complexes, second: Complexes) -> Floats:
    """The squared cosine between each column of one and each of the other."""
    norms = np.outer(row_energies(first.T.copy()), row_energies(second.T.copy()))
    return np.abs(first.conj().T @ second) ** 2 / np.maximum(norms, 1e-300)


def is_beside(fit: Fit) -> bool:
    """Whether the newest source lies inside another's beam."""
    return bool(likeness(fit.responses[:, -1:], fit.responses[:, :-1]).max(initial=0) > _BESIDE)


def _num_crowded(fit: Fit) -> int:
    return int(np.count_nonzero(np.triu(likeness(fit.responses, fit.responses), 1) > _BESIDE))


def is_crowded(fit: Fit) -> bool:
    """Whether any source lies inside another's beam."""
    return _num_crowded(fit) > 0


def is_newly_crowded(fewer: Fit, more: Fit) -> bool:
    return _num_crowded(more) > _num_crowded(fewer)


class Fitter:
    def __init__(self, stage: Stage, receiver: Receiver) -> None:
        self.stage, self.receiver, self.manifold = stage, receiver, receiver.manifold
        self.is_mixed = len(self.manifold.mixing) > 0
        self.lattice = stage.lattice
        # Whether the array may be imperfect, for all that is known so far.
        self.is_wary = True

    def chance_in_a_cell(self, chance: float, added: int) -> float:
        """`chance` shared out over the places where noise could pass for `added` sources."""
        cells = 16 * self.lattice.depth * self.lattice.directions[..., 0].size
        return chance * float(cells) ** -added

    def refit(
        self,
        target: Complexes,
        rays: Floats,
        steps: int = 40,
        tolerance: float = 1e-3,
        wavefront: Wavefront | None = None,
    ) -> Fit:
        if len(rays) == 0:
            empty = np.zeros((len(target), 0), complex)
            return Fit(NO_RAYS, energy_of(target), empty, empty[:0], np.zeros((0, 4, 4)))
        manifold = self.manifold._replace(wavefront=wavefront or self.manifold.wavefront)
        # With many columns, a unit of likelihood is a smaller part of the cost per row.
        return refine(manifold, target, np.array(rays), steps, tolerance / target.shape[1])

    def cost_as_other_wave(self, fit: Fit, target: Complexes) -> float:
        """The least cost of the same sources as true spherical waves, with amplitude or without."""
        others = {WAVEFRONTS["exact"], WAVEFRONTS["free_space"]} - {self.manifold.wavefront}
        return min(self.refit(target, fit.rays, 10, 0.1, other).cost for other in others)

    def _steering(self, rays: Floats) -> Complexes:
        elements, gains, _, wavefront, _ = self.manifold
        return steer(elements, gains, wavefront, np.array(rays), NO_TANGENTS)

    def responses(self, rays: Floats) -> Complexes:
        columns = self._steering(rays)
        return self.manifold.mixing @ columns if self.is_mixed else columns

    def likeness_at_array(self, first: Floats, second: Floats) -> float:
        pair = self._steering(np.array([first, second]))
        return float(likeness(pair, pair)[0, 1])

    def _scan(self, columns: Complexes) -> Floats:
        """‖columnsᴴ·a‖² / ‖a‖² on the lattice, for columns at the array."""
        lattice = self.lattice
        total = np.zeros((lattice.layout.images, 1, lattice.rays.shape[1]), np.float32)
        for start in range(0, columns.shape[1], _COLUMNS_AT_ONCE):
            part = np.ascontiguousarray(columns[:, start : start + _COLUMNS_AT_ONCE], complex)
            weights = weigh(lattice.layout, self.manifold.gains, part)
            total += project_rays(lattice.layout, weights, self.manifold.wavefront, lattice.rays)
        return total

    def at_array(self, columns: Complexes) -> Complexes:
        """Columns of data carried back roughly, each with the weight that it had."""
        if not self.is_mixed:
            return columns
        back = (columns.conj().T @ self.receiver.balanced).conj().T
        scale = np.linalg.norm(columns, axis=0) / (np.linalg.norm(back, axis=0) + 1e-300)
        return np.ascontiguousarray(back * scale)

    def _gains(self, fit: Fit, rest: Complexes) -> Floats | None:
        """The share of `rest` that a further source would explain, at each point of the lattice."""
        span = np.linalg.qr(fit.responses)[0]
        if len(self.lattice.stages) > 1:
            # On the middle of an array, what was projected out of the whole no longer is.
            return None if self.is_mixed else self._scan(_unit(rest))
        if not self.is_mixed:
            return self._scan(_unit(rest)) / np.maximum(1 - self._scan(span), 0.02)
        # Single precision halves the time of the one large product, and a scan needs no more.
        adjoint = _unit(self.manifold.mixing).astype(np.complex64).conj().T
        if id(self.lattice) not in self.receiver.norms:
            self.receiver.norms[id(self.lattice)] = self.lattice, self._scan(adjoint) + 1e-12
        norms = self.receiver.norms[id(self.lattice)][1]
        taken, found = (self._scan(adjoint @ m.astype(np.complex64)) for m in (span, _unit(rest)))
        return found / np.maximum(norms - taken, 0.02 * np.minimum(norms, np.median(norms)))

    def peaks(self, scores: Floats, count: int) -> tuple[Floats, Floats]:
        rays, heights = strongest(self.lattice, scores.astype(np.float32, copy=False), count)
        return rays[heights > 0], heights[heights > 0]

    def first_guess(self, basis: Complexes) -> Floats:
        """The highest peaks of the spectrum, one for each column."""
        columns = np.ascontiguousarray(np.linalg.qr(self.at_array(basis))[0])
        rays = self.peaks(self._scan(columns), basis.shape[1])[0]
        return sharpen(self.manifold, self.lattice, columns, rays) if len(rays) else rays

    def _starts(
        self, fit: Fit, target: Complexes, least_gain: float, is_broad: bool = False
    ) -> Floats:
        """Where a further source might be."""
        rest = outside(fit, target)
        scans = []
        if (gains := self._gains(fit, rest)) is not None:
            # A lattice point may be half a step off the peak.
            floor = np.median(gains)
            if float(floor + 1.4 * (gains.max() - floor)) * fit.cost < least_gain:
                return NO_RAYS
            scans.append(gains)
        if self.is_mixed and (gains is None or rest.shape[1] <= 32):
            scans.append(self._scan(_unit(self.at_array(rest))))
        starts = [NO_RAYS]
        for scores in scans:
            rays, heights = self.peaks(scores, 12 if is_broad else 4)
            heights = heights - np.median(scores)
            starts.append(rays[heights >= (0.4 if is_broad else 0.6) * heights[:1].sum()])
        rays = np.vstack(starts)
        rays = rays[np.sort(np.unique(rays, axis=0, return_index=True)[1])]
        if len(self.lattice.stages) > 1 and len(rays):
            columns = self.at_array(rest)
            rays = np.vstack([sharpen(self.manifold, self.lattice, columns, r[None]) for r in rays])
        return rays

    def _split(self, fit: Fit, target: Complexes) -> tuple[Floats, float]:
        """The best start just beside a source, where the lattice is too coarse, and its gain."""
        steps = 0.3 * _NUDGES / [*[self.stage.sharpness.max()] * 2, self.stage.curving]
        rays = fit.rays[:, None] + steps[:, 2:] * [0, 0, 0, 1]
        rays[..., :3] += steps[:, :2] @ tangents_of(fit.rays, self.stage.dimensions)
        rays[..., :3] /= np.linalg.norm(rays[..., :3], axis=-1, keepdims=True)
        rays = rays.reshape(-1, 4)
        fresh = outside(fit, self.responses(rays))
        gains = row_energies(fresh.conj().T @ target) / (row_energies(fresh.T.copy()) + 1e-300)
        return rays[gains.argmax(), None], float(gains.max())

    def add(
        self, fit: Fit, target: Complexes, least_gain: float = 0.0, is_broad: bool = False
    ) -> Fit | None:
        """The best fit with one more source, if any could lower the cost by `least_gain`.

        If `is_broad`, lower peaks are tried too: a sparse array's side lobe can top the lattice.
        """
        starts = self._starts(fit, target, least_gain, is_broad)
        if len(starts) > 2:
            # One source alone is much cheaper to move than all.
            rest = outside(fit, target)
            alone = [self.refit(rest, start[None], 3, 0.1) for start in starts]
            alone.sort(key=lambda single: single.cost)
            starts = np.vstack([starts[0], alone[0].rays, alone[1].rays])
        tries = [self.refit(target, np.vstack([fit.rays, start]), 5, 0.1) for start in starts]
        # What any further source gains from the noise alone.
        floor = fit.cost / len(target)
        if 0 < len(fit.rays) <= _MOST_SPLIT:
            start, gain = self._split(fit, target)
            best = max([least_gain, *(fit.cost - attempt.cost for attempt in tries)])
            if gain - floor > 0.7 * (best - floor):
                tries.append(self.refit(target, np.vstack([fit.rays, start]), 8, 0.1))
        tries = [attempt for attempt in tries if np.isfinite(attempt.cost)]
        if not tries:
            return None
        # Two sources in one beam can mimic any small fault of one, so they must earn it twice over.
        discount = 0.5 if self.is_wary else 1.0
        gains = [(fit.cost - new.cost) * (discount if is_beside(new) else 1) for new in tries]
        return self.refit(target, tries[int(np.argmax(gains))].rays)

    def add_peak(self, fit: Fit, target: Complexes, excess: Complexes) -> Fit | None:
        """The best fit with one more source that is a peak of its own in `excess`.

        In clutter, what a fit leaves is largest on the shoulders of the sources already found.
        `excess` is the target without its floor.
        """
        plain = self.peaks(self._scan(_unit(self.at_array(excess))), 2 * len(fit.rays) + 6)[0]
        starts = np.vstack([plain, self._starts(fit, target, 0.0)])
        peaks = [self.refit(excess, start[None], 40, 1e-4) for start in starts]
        tries = [
            self.refit(target, np.vstack([fit.rays, peak.rays]), 0)
            for peak in peaks
            if likeness(peak.responses, fit.responses).max(initial=0) < _BESIDE
            and self.beams_apart(peak.rays, fit.rays).min(initial=np.inf) > _OWN_BEAM
        ]
        best = min(tries, key=lambda attempt: attempt.cost, default=None)
        if best is None or not np.isfinite(best.cost):
            return None
        grown = self.refit(target, best.rays)
        return best if is_crowded(grown) else grown

    def improve(self, fit: Fit, target: Complexes, is_broad: bool = False) -> Fit:
        """Take out each source in turn and look for it anew, as long as that helps."""
        for _ in range(3):
            before = fit.cost
            for _ in range(len(fit.rays)):
                # A source that is found again goes last, so the next is always first.
                moved = self.add(self.refit(target, fit.rays[1:], 2), target, 0.0, is_broad)
                if moved is not None and moved.cost < fit.cost:
                    fit = moved
                else:
                    fit = self.refit(target, np.roll(fit.rays, -1, axis=0), 0)
            if fit.cost > before * (1 - 2 / len(target) / target.shape[1]):
                break
        return fit

    def rivals(self, fit: Fit) -> list[tuple[int, Floats]]:
        """Other places whose response is much like a source's: which source, and the place."""
        count = len(fit.rays)
        columns = self.at_array(fit.responses / np.linalg.norm(fit.responses, axis=0))
        span = np.ascontiguousarray(np.linalg.qr(columns)[0])
        rays, heights = self.peaks(self._scan(span), count + _MOST_RIVALS)
        rays = rays[heights > RIVAL * heights[:count].min(initial=1)]
        rays = rays[self.beams_apart(rays, fit.rays).min(axis=1) > _OWN_BEAM]
        found = []
        for ray in rays:
            start = sharpen(self.manifold, self.lattice, span, ray[None].copy())
            found.append((int(likeness(self.responses(start), fit.responses).argmax()), start[0]))
        return found

    def beams_apart(self, first: Floats, second: Floats) -> Floats:
        """The turn of the response, in radians rms, between the directions of two sets of rays."""
        gaps = first[:, None, :3] - second[None, :, :3]
        return np.linalg.norm(gaps * self.lattice.sharpness, axis=2)

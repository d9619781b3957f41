"""Sources that raise no eigenvalue above the noise: weak ones, or any in very few snapshots.

A steering vector gathers a source from all of the data, so it finds one some 8 dB weaker than
an eigenvector can.
"""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Complexes, Floats
from ..kernels.refine import Fit
from ..subspace.observation import row_energies
from ..subspace.order import Modes
from .fitter import Fitter, amplitudes_in, energy_of
from .placing import place
from .strong import FALSE_ALARM, HINT

# With fewer snapshots, the eigenvalues say little about the noise or the number of sources.
FEW_SNAPSHOTS = 16
# A source that the user vouches for needs less proof: the chance that noise does as well.
_VOUCHED_ALARM = 0.01
# Where a source must explain more than this share of what is left, two equal ones mask each other.
_MASKING = 0.5
# Where the limit of detection is this far below the strongest source, none is taken to hide there.
_HIDING = 3e-4
_MOST_ADDED = 32
# Points times elements times columns, and entries of data in one fit.
_AFFORDABLE_SCAN = 3e10
_AFFORDABLE_FIT = 4_000_000
_ROUNDING = 1e-11


class Dug(NamedTuple):
    rays: Floats
    # How many of them noise cannot account for.
    num_sound: int
    doubts: tuple[str, ...]


class Digger:
    def __init__(
        self, fitter: Fitter, factor: Complexes, modes: Modes, faults: Complexes | None = None
    ) -> None:
        """`faults` is what the array's faults add to the leading eigenvectors; it is taken out."""
        self.fitter, self.modes, self.factor = fitter, modes, factor
        self.is_short = fitter.is_wary = modes.snapshots < FEW_SNAPSHOTS
        scan = fitter.lattice.rays.shape[1] * len(fitter.lattice.layout.rows)
        columns = min(int(_AFFORDABLE_SCAN / scan), _AFFORDABLE_FIT // len(factor))
        columns = max(columns, modes.rank + 8)
        self.data = factor
        if factor.shape[1] > min(columns, 2 * len(factor)):
            columns = min(columns, modes.num_visible)
            self.data = modes.vectors(columns) * np.sqrt(modes.values[:columns])
        self.snapshots = modes.snapshots
        if faults is not None:
            # Each eigenvector takes one snapshot's worth of the noise with it.
            self.snapshots -= faults.shape[1]
            basis = modes.vectors(faults.shape[1])
            self.factor = factor - faults @ (basis.conj().T @ factor)
            if self.data is factor:
                self.data = self.factor
            else:
                self.data -= faults @ (basis.conj().T @ self.data)
        self.energy = energy_of(self.factor)
        self.rounding = max(_ROUNDING * self.energy, 4 * modes.rounding)

    def _left(self, fit: Fit) -> float:
        """The power that the sources leave of all the data, not just of the columns searched."""
        cross = fit.responses.conj().T @ self.factor
        return max(self.energy - np.vdot(cross, fit.inverse @ cross).real, 1e-13 * self.energy)

    def _freedom(self, count: int) -> float:
        """Complex numbers that `count` sources leave unfitted; each place takes one and a half."""
        return max(self.snapshots * (self.modes.rows - count) - 1.5 * count, 0.25)

    def noise(self, fit: Fit) -> float:
        return self._left(fit) * self.snapshots / self._freedom(len(fit.rays))

    def _share(self, count: int, chance: float, added: int = 1) -> float:
        """Of what `count` sources leave, the share that more gain from noise by `chance`."""
        from scipy.special import betainccinv

        each = self.fitter.chance_in_a_cell(chance, added)
        return float(betainccinv(added * self.snapshots, self._freedom(count + added), each))

    def _threshold(self, fit: Fit, chance: float, added: int = 1) -> float:
        """The power that further sources must explain, to be more than noise."""
        modes, count = self.modes, len(fit.rays)
        threshold = self._left(fit) * self._share(count, chance, added)
        if not modes.is_flat and count < len(modes.values):
            # Above a sloping floor, it must also account for much of the next eigenvalue.
            threshold = max(threshold, 0.7 * modes.noise + 0.3 * modes.values[count])
        return max(threshold, self.rounding)

    def _is_more_than_noise(self, fewer: Fit, more: Fit, chance: float) -> bool:
        added = len(more.rays) - len(fewer.rays)
        return self._left(fewer) - self._left(more) > self._threshold(fewer, chance, added)

    def _is_faint_and_outside(self, fit: Fit, grown: Fit, gain: float, threshold: float) -> bool:
        """Beyond the region, noise has more chances than the threshold allows for."""
        if not self.modes.is_flat:
            return False
        floor = self.noise(fit)
        spread = grown.spread[-1:] * floor / self.snapshots
        is_outside = not place(self.fitter.stage, grown.rays[-1:], spread).inside[0]
        return is_outside and gain - floor < 2 * (threshold - floor)

    def _only_mends(self, fit: Fit, gain: float) -> bool:
        """Whether another shape of wavefront gains nearly as much as the newest source."""
        if not self.is_short or len(fit.rays) == 0:
            return False
        other = self.fitter.cost_as_other_wave(fit, self.data)
        return fit.cost - other > 0.7 * gain

    def _without_noise(self, fit: Fit) -> Fit:
        """Noise now and then raises an eigenvalue, which was then given a source."""
        while len(fit.rays) and np.isfinite(fit.cost):
            amplitudes = amplitudes_in(fit, self.data)
            least = np.argmin(row_energies(amplitudes) / fit.inverse.diagonal().real)
            fewer = self.fitter.refit(self.data, np.delete(fit.rays, least, axis=0), 0)
            if self._is_more_than_noise(fewer, fit, FALSE_ALARM):
                break
            fit = fewer
        return fit

    def _path(self, fit: Fit, wanted: int | None) -> tuple[list[Fit], int]:
        """Fits with one more source each, and which is the last that noise cannot account for."""
        fitter, owed = self.fitter, wanted or 0
        most = min(len(fit.rays) + _MOST_ADDED, self.modes.rows // 2)
        most = max(owed, most if wanted is None or self.is_short else 0)
        path, sound = [fit], 0
        while (count := len(fit.rays)) < most and (left := self._left(fit)) > self.rounding:
            is_vouched = count < owed and self._may_hide(fit)
            threshold = self._threshold(fit, _VOUCHED_ALARM if is_vouched else FALSE_ALARM)
            # In a few snapshots, the sources not yet found pass for noise and mask each other.
            may_miss = is_vouched or (self.is_short and len(path) - sound <= 3)
            least_gain = 0.0 if may_miss else threshold * fit.cost / left
            if self.modes.is_flat:
                grown = fitter.add(fit, self.data, least_gain)
            else:
                grown = fitter.add_peak(fit, self.data, self._excess)
            if grown is None:
                break
            if self.is_short and count:
                grown = fitter.improve(grown, self.data)
            gain = left - self._left(grown)
            is_stray = self._is_faint_and_outside(fit, grown, gain, threshold)
            is_sound = gain > threshold and not is_stray
            is_artefact = count >= owed and (is_stray or self._only_mends(fit, gain))
            if is_artefact or not (is_sound or may_miss):
                break
            fit = grown
            path.append(fit)
            sound = len(path) - 1 if is_sound else sound
        return path, sound

    def _may_be_more(self, steps: list[Fit]) -> bool:
        """Whether a few snapshots hint at sources beyond the first fit's, or could hide them."""
        fit = steps[0]
        if not self.is_short or (len(fit.rays) and not self._may_hide(fit)):
            return False
        return self._share(len(fit.rays), FALSE_ALARM) > _MASKING or any(
            self._is_more_than_noise(fewer, more, HINT)
            for fewer, more in itertools.combinations(steps, 2)
        )

    def dig(self, rays: Floats, wanted: int | None, is_faint: bool) -> Dug:
        """The sources in the data, starting from `rays`, and the doubts about them."""
        fit = self.fitter.refit(self.data, rays, 5 if is_faint else 1)
        if is_faint:
            fit = self._without_noise(self.fitter.improve(fit, self.data))
        path, sound = self._path(fit, wanted)
        last, num_sound = sound, len(path[sound].rays)
        if wanted is None:
            doubts = ("uncertain_count",) * self._may_be_more(path[sound:])
            return Dug(path[sound].rays, num_sound, doubts)
        if num_sound and self._may_hide(path[sound]):
            last = max(sound, min(wanted - len(fit.rays), len(path) - 1))
        return Dug(path[last].rays, num_sound, ("weak_source",) * (last > sound))

    @cached_property
    def _excess(self) -> Complexes:
        excess = self.modes.values[: self.data.shape[1]] - np.median(self.modes.values)
        count = max(int(np.count_nonzero(excess > 0)), 1)
        return self.modes.vectors(count) * np.sqrt(np.abs(excess[:count]))

    def _may_hide(self, fit: Fit) -> bool:
        limit = self._threshold(fit, _VOUCHED_ALARM) - self.noise(fit)
        return bool(limit > _HIDING * self.modes.values[0])

    def polish(self, rays: Floats) -> tuple[Fit, Complexes]:
        """The stochastic maximum-likelihood fit, by Fisher scoring, and its last target."""
        fit = self.fitter.refit(self.data, rays, 0)
        for _ in range(3):
            noise = self.noise(fit)
            span = np.linalg.qr(fit.responses)[0]
            signals = self.factor.conj().T @ span
            powers, turn = np.linalg.eigh(signals.conj().T @ signals)
            kept = powers > min(noise, 0.999 * powers[-1])
            weights = turn[:, kept] * np.sqrt(self.snapshots / noise / powers[kept])
            target = (self.factor @ signals - noise * span) @ weights
            fit = self.fitter.refit(target, fit.rays, 10)
        if not self.modes.is_flat:
            # Clutter does not average out as noise does; what is left shows how much there is.
            target /= np.sqrt(max(fit.cost / target.size, 1))
            fit = self.fitter.refit(target, fit.rays, 1)
        return fit, target

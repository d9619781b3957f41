"""Which paths there are: greedy insertion with a joint fit, then backward elimination."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Complexes, Floats
from ..estimation.fit import log_ratio
from ..kernels.newton import Prior
from ..subspace.channel import Alignment, Channel, energy_of
from ..thresholds import FALSE_ALARM, LATTICE_LOSS, LEAST_MODEL_ERROR, TIE, TWINS
from .fit import Paths, fitted, freedom_of, no_paths, noise_in, paths_at
from .levels import Levels, beside_tapers, is_more_than_noise, levels_of, taper_in
from .scan import Scanner

MOST_PATHS = 24
# Refused candidates in a row, after which the search stops.
_PATIENCE = 3
_TRIAL_STEPS = 4


class Selection(NamedTuple):
    paths: Paths
    alignment: Alignment
    # For each path, whether what was left in its cell is taken for a taper.
    is_tapered: np.ndarray


def _has_cancelling_twins(paths: Paths) -> bool:
    """Twins whose gains cancel make a derivative of the wave, which is a taper."""
    flat = paths.responses.reshape(-1, len(paths)) * (
        paths.gains / np.sqrt(paths.energies + 1e-300)
    )
    overlaps = flat.conj().T @ flat
    return bool(((np.abs(overlaps) ** 2 > TWINS) & (overlaps.real < 0)).any())


@dataclass(frozen=True, eq=False)
class PathSearch:
    channel: Channel
    scanner: Scanner
    prior: Prior

    @property
    def threshold(self) -> float:
        """Bonferroni's threshold of `log_ratio`, over the cells of place and delay."""
        lattice = self.scanner.plan.lattice
        cells = lattice.depth * (lattice.directions.size // 3) * self.channel.axis.num_cells
        return float(np.log(cells / FALSE_ALARM))

    def rest(self, selection: Selection) -> Complexes:
        return beside_tapers(self.channel, selection.paths, selection.is_tapered)

    def levels(self, selection: Selection) -> Levels:
        return levels_of(self.channel, selection.paths, self.rest(selection))

    def refitted(
        self,
        selection: Selection,
        rays: Floats,
        delays: Floats,
        is_tapered: np.ndarray,
        is_tied: bool = False,
    ) -> Selection:
        """The known tapers are left out of the fit, or other paths would go and imitate them."""
        channel, old = self.channel, selection.paths
        plain = old.values - old.residual + self.rest(selection)
        paths = fitted(channel, self.prior, plain, rays, delays, is_tied=is_tied)
        if selection.is_tapered.any():
            paths = paths_at(channel, old.values, paths.rays, paths.delays, is_tied)
        return Selection(paths, selection.alignment, is_tapered)

    def realigned(self, selection: Selection) -> Selection:
        """With the packets aligned to the paths, and the paths fitted to their new sum."""
        channel, (paths, _, is_tapered) = self.channel, selection
        if channel.is_in_step or len(paths) == 0:
            return selection
        alignment = channel.aligned_to(paths.values - paths.residual)
        paths = paths_at(channel, channel.combined(alignment), paths.rays, paths.delays)
        aligned = Selection(paths, alignment, is_tapered)
        return self.refitted(aligned, paths.rays, paths.delays, is_tapered)

    def first(self) -> Selection:
        """The strongest path, however weak. Each packet may have it at a delay of its own."""
        channel, alignment = self.channel, self.channel.in_step()
        values = channel.combined(alignment)
        best, highest = Selection(no_paths(values), alignment, np.zeros(0, bool)), 0.0
        for ray in self.scanner.places(values[..., None] if channel.is_in_step else channel.values):
            steering = channel.model.steering(ray[None])[..., 0]
            if not channel.is_in_step:
                alignment = channel.aligned_to(steering)
                values = channel.combined(alignment)
            delay = channel.axis.peaks(np.vecdot(steering, values)[:, None])[0]
            paths = fitted(channel, self.prior, values, ray[None], delay)
            if paths.energies[0] > highest:
                best, highest = Selection(paths, alignment, np.zeros(1, bool)), paths.energies[0]
        return self.realigned(best)

    def is_heard(self, selection: Selection) -> bool:
        """Whether the strongest path is more than noise, given the freedom to align packets."""
        channel, paths = self.channel, selection.paths
        if len(paths) == 0:
            return False
        free, whole = 1 if channel.is_in_step else channel.num_packets, freedom_of(channel, 1)
        noise = noise_in(channel, paths.residual, len(paths))
        gain = whole * np.log1p(paths.energies.max() / (whole * noise))
        search = self.threshold + (free - 1) * np.log(channel.axis.num_cells)
        return bool(log_ratio(gain, float(free)) > search)

    def _candidate(self, paths: Paths, rest: Complexes) -> Paths | None:
        """The one path that takes most from `rest`, if it may pass."""
        channel, model = self.channel, self.channel.model
        rays = self.scanner.places(rest[..., None])
        if len(rays) == 0:
            return None
        steering = model.steering(rays)
        delays, sums = channel.axis.peaks((rest[:, None] @ steering.conj())[:, 0])
        probes = paths.outside(steering * model.phases(delays)[:, None])
        gains = np.abs(sums) ** 2 / ((np.abs(probes) ** 2).sum(axis=0) + 1e-300)
        # The lattice is coarse, and paths that are yet to be found pass for noise.
        at_best = gains / (1 - LATTICE_LOSS)
        noise = noise_in(channel, rest, len(paths))
        noise *= max(1 - at_best.max() / (energy_of(rest) + 1e-300), 1 - LATTICE_LOSS)
        trials = [
            fitted(channel, self.prior, rest, rays[k : k + 1], delays[k : k + 1], _TRIAL_STEPS)
            for k in np.flatnonzero((at_best >= gains.max()) & (at_best > self.threshold * noise))
        ]
        best = min(trials, key=lambda trial: trial.cost, default=None)
        if best is None:
            return None
        gain = (
            best.energies[0] * best.norms[0] / (energy_of(paths.outside(best.responses)) + 1e-300)
        )
        return best if gain > self.threshold * noise else None

    def _with(
        self, selection: Selection, rest: Complexes, new: Paths, floor: float
    ) -> Selection | None:
        """One path before two: with the new path, or with a taper on its neighbour if as good."""
        paths = selection.paths
        rays, delays = np.vstack([paths.rays, new.rays]), np.append(paths.delays, new.delays)
        grown = self.refitted(selection, rays, delays, np.append(selection.is_tapered, False))
        overlaps = np.abs(np.tensordot(new.responses[..., 0].conj(), paths.responses, 2))
        partner = int((overlaps * np.abs(paths.gains)).argmax())
        are_twins = _has_cancelling_twins(grown.paths)
        if selection.is_tapered[partner]:
            return None if are_twins else self.realigned(grown)
        noise = noise_in(self.channel, grown.paths.residual, len(rays))
        as_path = energy_of(rest) - energy_of(self.rest(grown))
        taper = taper_in(self.channel, paths, partner, rest)
        margin = min(TIE * noise + LEAST_MODEL_ERROR**2 * as_path + floor, as_path / 2)
        is_taper = is_more_than_noise(taper.energy, noise, taper.freedom)
        if are_twins or (is_taper and taper.energy > as_path - margin):
            is_tapered = selection.is_tapered | (np.arange(len(paths)) == partner)
            return selection._replace(is_tapered=is_tapered)
        return self.realigned(grown)

    def grown(self, selection: Selection) -> Selection:
        """Insert candidates for as long as they pass, and a little longer: others may mask one."""
        most, misses = min(MOST_PATHS, self.channel.num_values // 6), 0
        rest = self.rest(selection)
        while len(selection.paths) < most and misses < _PATIENCE:
            new, count = self._candidate(selection.paths, rest), len(selection.paths)
            # A taper shows that the model is not exact, and no polynomial takes all of it.
            floor = LEAST_MODEL_ERROR**2 * (selection.paths.cost - energy_of(rest))
            if new is None or new.energies[0] < floor:
                break
            if (grown := self._with(selection, rest, new, floor)) is None:
                break
            left = self.rest(grown)
            if len(grown.paths) > count:
                levels = levels_of(self.channel, grown.paths, left)
                gain = energy_of(rest) - energy_of(left)
                if gain < (1 - LATTICE_LOSS) * self.threshold * levels.noise:
                    break
                misses = 0 if levels.support[-1] > self.threshold else misses + 1
            selection, rest = grown, left
        return selection

    def may_lead(self, selection: Selection, k: int, levels: Levels) -> bool:
        """Whether path k may be the direct one.

        A false alarm there would move the transmitter, so its chance must be `FALSE_ALARM` squared.
        """
        is_strongest = k == selection.paths.energies.argmax()
        return bool(is_strongest or levels.support[k] > self.threshold - np.log(FALSE_ALARM))

    def without(self, selection: Selection, k: int) -> Selection:
        paths, kept = selection.paths, np.arange(len(selection.paths)) != k
        return self.refitted(
            selection, paths.rays[kept], paths.delays[kept], selection.is_tapered[kept]
        )

    def pruned(self, selection: Selection) -> Selection:
        """Drop the least supported path that fails, and refit, until none fails."""
        while len(paths := selection.paths) > 1:
            support = self.levels(selection).support
            support[paths.own_energies.argmax()] = np.inf
            if support.min() > self.threshold:
                break
            selection = self.without(selection, int(support.argmin()))
        return self.realigned(selection)

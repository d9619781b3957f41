"""The sources behind the eigenvalues that stand clear of the noise.

Sources are added one by one until they explain the eigenvectors as well as the noise allows.
With a real array they never do. What is left is then the array's own imperfection, and only a
source that explains more than the imperfection does counts.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from .._types import Complexes, Floats
from ..kernels.refine import Fit
from ..kernels.subspace import LEAST_LEAK, allowance
from ..subspace.observation import row_energies
from .fitter import NO_RAYS, Fitter, is_beside, is_newly_crowded, likeness, outside

# The chance that noise alone adds a source to a result.
FALSE_ALARM = 1e-3
# The same for a doubt about the count, where there is too little data to settle it.
HINT = 0.02
# Shares of an eigenvector that a source must explain to be told from imperfection.
_SUBSTANTIAL = 0.15
_SLIGHT = 0.01
# While searching, no eigenvector is trusted beyond this, so that a loud source's small faults do
# not hide a quiet source.
_CAUTION = 0.03
_MOST_COHERENT = 10
_PATIENCE = 2


@dataclass(frozen=True, eq=False)
class Strong:
    fit: Fit
    # The weighted eigenvectors that it was fitted to, with noise of unit power.
    target: Complexes
    # Whether noise accounts for all that is left; else whether another wavefront would.
    is_exact: bool
    is_other_wave: bool = False
    # Without the sources that only the user's count vouches for, if there are any.
    sound: Fit | None = None
    # Whether what is left looks like further sources, though faults could make them.
    may_be_more: bool = False

    @property
    def is_shaky(self) -> bool:
        return self.sound is not None

    @property
    def is_accounted_for(self) -> bool:
        return self.is_exact or self.is_other_wave


class Explainer:
    def __init__(
        self, fitter: Fitter, basis: Complexes, leaks: Floats, rows: int, is_evened: bool = False
    ) -> None:
        self.are_faults_white = is_evened or not fitter.is_mixed
        self.fitter, self.basis, self.leaks, self.rows = fitter, basis, leaks, rows
        self.rank = basis.shape[1]
        self.sharp, self.gentle = self.target(0.0), self.target(_CAUTION)
        self.allowed = sum(allowance(leak, self.rank, rows - self.rank) for leak in leaks)

    def target(self, imperfection: Floats | float) -> Complexes:
        """Each eigenvector over the size of its errors."""
        leaks = self.leaks + imperfection * (1 - self.leaks)
        return self.basis * np.sqrt((self.rows - self.rank) * (1 - leaks) / leaks)

    def left(self, fit: Fit) -> Floats:
        """The share of each eigenvector that the sources do not explain."""
        return row_energies(outside(fit, self.basis).T.copy()) + LEAST_LEAK

    def exact(self, fit: Fit) -> Fit | None:
        """The sharp fit from here, if noise accounts for all that it leaves."""
        if len(fit.rays) < self.rank or (self.left(fit) > 3 * self.leaks + 0.1).any():
            return None
        sharp = self.fitter.refit(self.sharp, fit.rays)
        return sharp if sharp.cost <= self.allowed else None

    def is_other_wave(self, fit: Fit) -> bool:
        """Whether the same sources would be exact with another shape of wavefront."""
        if len(fit.rays) < self.rank or (self.left(fit) > 3 * self.leaks + 0.4).any():
            return False
        return self.fitter.cost_as_other_wave(fit, self.sharp) <= self.allowed

    def least_evidence(self, added: int, chance: float) -> float:
        """The log-likelihood that so many further sources gain from noise by `chance`."""
        from scipy.special import gammainccinv

        each = self.fitter.chance_in_a_cell(chance, added)
        return float(gammainccinv(added * self.rank, each))

    def is_significant(self, fewer: Fit, more: Fit, chance: float = FALSE_ALARM) -> bool:
        """A likelihood-ratio test that takes the size of the errors from what is left."""
        # Each place takes one and a half complex numbers from the eigenvectors together.
        freedom = self.rows - len(more.rays) * (1 + 1.5 / self.rank)
        evidence = freedom * np.log(self.left(fewer) / self.left(more)).sum()
        return bool(evidence > self.least_evidence(len(more.rays) - len(fewer.rays), chance))

    def gain(self, fewer: Fit, more: Fit) -> float:
        return float((self.left(fewer) - self.left(more)).sum())

    def _without_needless(self, fit: Fit) -> Fit:
        while len(fit.rays) > self.rank:
            others = (np.delete(fit.rays, k, axis=0) for k in range(len(fit.rays)))
            fewer = min(
                (self.fitter.refit(self.sharp, r, 15) for r in others), key=lambda f: f.cost
            )
            if self.is_significant(fewer, fit) and fewer.cost < np.inf:
                break
            fit = fewer
        return fit

    def _good_ones(self, fit: Fit) -> Floats:
        if not np.isfinite(fit.cost) or len(fit.rays) == 0:
            return NO_RAYS
        inside = likeness(fit.responses, self.basis).sum(axis=1)
        is_twin = np.triu(likeness(fit.responses, fit.responses) > 0.5, 1).any(axis=0)
        return fit.rays[(inside > 0.7) & ~is_twin]

    def explain(self, start: Floats, wanted: int | None) -> Strong:
        """The sources of the subspace, from a first guess that may be wrong."""
        fitter, gentle = self.fitter, self.gentle
        fit = fitter.refit(gentle, start[: self.rank], 15)
        if np.isfinite(fit.cost) and (sharp := self.exact(fit)) is not None:
            return self._with_faint_paths(sharp, wanted)
        path = [fitter.refit(gentle, self._good_ones(fit))]
        least = max(self.rank, wanted or 0)
        most = max(least, min(least + _MOST_COHERENT, self.rows // 3))
        misses = 0
        while True:
            count = len(path[-1].rays)
            done = self._settled(path, count in (self.rank, wanted)) if count >= self.rank else None
            if done is not None:
                return self._with_faint_paths(done.fit, wanted) if done.is_exact else done
            if count >= most or (misses >= _PATIENCE and count >= (wanted or 0)):
                break
            if (grown := self._grown(path[-1])) is None:
                break
            gain, left = self.gain(path[-1], grown), self.left(path[-1]).sum()
            is_progress = gain > _SUBSTANTIAL * min(1, left) and self.is_significant(
                path[-1], grown
            )
            misses = 0 if is_progress or (gain > 0.5 and count < self.rank) else misses + 1
            path.append(grown)
        return self._best_of(path, wanted)

    def _grown(self, fit: Fit) -> Fit | None:
        """One more source: from the region, or from outside if that explains far more."""
        fitter = self.fitter
        inner = fitter.add(fit, self.gentle)
        if inner is not None and self.gain(fit, inner) > 0.6 * min(1, self.left(fit).sum()):
            return inner
        fitter.lattice = fitter.stage.wide
        outer = fitter.add(fit, self.gentle)
        fitter.lattice = fitter.stage.lattice
        if inner is None or (outer and fit.cost - outer.cost > 2 * (fit.cost - inner.cost)):
            return outer
        return inner

    def _settled(self, path: list[Fit], may_improve: bool) -> Strong | None:
        """The result, if the last fit needs no further source."""
        for attempt in range(2 if may_improve else 1):
            if attempt:
                path[-1] = self.fitter.improve(path[-1], self.gentle, is_broad=True)
            if (sharp := self.exact(path[-1])) is not None:
                sharp = self._without_needless(sharp)
                if sharp.cost <= self.allowed:
                    return Strong(sharp, self.sharp, True)
            elif self.is_other_wave(path[-1]):
                return replace(self.imperfect(path[-1]), is_other_wave=True)
        return None

    def _with_faint_paths(self, fit: Fit, wanted: int | None) -> Strong:
        """Add coherent sources too faint to spoil the fit, but plain once they are looked for."""
        while len(fit.rays) < min(self.rows // 3, len(fit.rays) + 1 if wanted is None else wanted):
            grown = self.fitter.add(fit, self.sharp, least_gain=8 + self.rank)
            if grown is None or not self.is_significant(fit, grown):
                break
            # Close beside a source, it is more likely that source's own amplitude.
            if wanted is None and is_beside(grown):
                break
            fit = grown
        return Strong(fit, self.sharp, True)

    def _best_of(self, path: list[Fit], wanted: int | None) -> Strong:
        """The last fit on the path whose newest source is more than imperfection."""
        chosen = sound = path[0]
        for fewer, more in itertools.pairwise(path):
            gain = self.gain(fewer, more)
            faults = min(float(np.average(self.left(more), weights=1 / self.leaks)), 0.5)
            # Smooth faults look like a second source inside the beam of the first, and a link
            # gathers any faults into the few directions that it passes best.
            is_suspect = is_newly_crowded(fewer, more) or not self.are_faults_white
            least = max(faults, _SUBSTANTIAL if is_suspect else _SLIGHT)
            is_sound = gain > 0.5 or (gain > least and self.is_significant(fewer, more))
            if is_sound or len(more.rays) <= (wanted or 0):
                chosen, sound = more, more if is_sound else sound
        unvouched = None if chosen is sound else self.imperfect(sound).fit
        may_be_more = any(
            self.gain(chosen, more) > _SUBSTANTIAL * added * self.left(chosen).sum()
            and self.is_significant(chosen, more, HINT)
            for more in path
            if (added := len(more.rays) - len(chosen.rays)) > 0
        )
        if len(chosen.rays) not in (self.rank, wanted):
            chosen = self.fitter.improve(chosen, self.gentle)
        return replace(self.imperfect(chosen), sound=unvouched, may_be_more=may_be_more)

    def imperfect(self, fit: Fit) -> Strong:
        """The fit from here, with all that it leaves taken as the array's faults."""
        excess = np.clip((self.left(fit) - self.leaks) / (1 - self.leaks), 0, 0.95)
        target = self.target(np.maximum(excess, excess.mean() / 2))
        return Strong(self.fitter.refit(target, fit.rays), target, False)

"""Many trials at once: plain threads over compiled chunks, so that no pool of Numba's is needed."""

import operator
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._types import Complexes
from ..estimation.fitter import NO_RAYS
from ..estimation.solve import matrices_of, may_be_plain, solve_stack
from ..estimation.verdict import with_notes
from ..kernels.trials import Stack
from ..link import RisLink, search_matrices
from ..progress import report
from ..sources import Sources
from ..subspace.observation import (
    POWER_RANGE,
    Whitener,
    as_factor,
    checked_count,
    checked_noise,
    checked_samples,
    is_hermitian,
    marked_live,
    row_energies,
    rows_of,
)
from ..threads import get_num_threads, num_threads, quiet_blas

if TYPE_CHECKING:
    from .locator import Locator

# Enough to hide Python's share of a chunk, and few enough to stay in the last cache.
_CHUNK_BYTES = 2**24
_MOST_TRIALS = 64


class _Batch:
    def __init__(self, locator: "Locator", stack: Any, links: Any) -> None:
        self.locator, self.stage, self.count = locator, locator._stage, locator._count
        self.stack = checked_samples("stack", stack)
        if self.stack.ndim != 3 or 0 in self.stack.shape[1:]:
            raise ValueError(
                f"stack has shape {self.stack.shape}; expected (trials, rows, snapshots)"
            )
        trials, rows, self.snapshots = self.stack.shape
        self.is_shared = links is None or isinstance(links, RisLink)
        self.links: Sequence[Any] = [links or locator._link] if self.is_shared else list(links)
        if not self.is_shared and len(self.links) != trials:
            raise ValueError(
                f"links holds {len(self.links)}; expected one for each of {trials} trials"
            )
        array = self.stage.array
        for link in self.links:
            if not self.is_shared:
                _checks.instance("each of links", link, RisLink)
            expected, reason = rows_of(array, link)
            if rows != expected:
                raise ValueError(f"stack has {rows} rows; expected {expected}, {reason}")
        self.live = marked_live(array, self.links[0], rows)
        self.rows = int(self.live.sum())
        checked_count(self.count, self.rows, int(np.count_nonzero(array.gains)))
        self.whitener = Whitener.of(checked_noise(locator._noise, rows), self.live)
        self.is_quick = may_be_plain(self.count, self.rows, self.snapshots)
        self.first = self.stage.receiver(self.links[0], self.whitener, keep=self.is_shared)
        size = 16 * rows * (self.snapshots + (0 if self.is_shared else 4 * len(array)))
        self.step = min(max(_CHUNK_BYTES // size, 1), _MOST_TRIALS) if self.is_quick else 1
        self.is_cancelled = False

    def _plain(self, trials: range) -> list[Sources | None]:
        assert self.count is not None
        factors = as_factor(self.stack[trials.start : trials.stop])
        with np.errstate(all="ignore"):
            energies = row_energies(factors)
            is_usable = (energies[:, self.live] > 0).all(axis=1)
            if self.whitener is not None:
                factors = self.whitener.apply(factors)
                energies = row_energies(factors)
            totals = energies.sum(axis=1)
        is_usable &= (totals > POWER_RANGE[0]) & (totals < POWER_RANGE[1])
        # Left to a single call, which looks for a covariance or for real numbers in disguise.
        is_usable &= factors[:, :, 0].imag.any(axis=1)
        if factors.shape[1] == factors.shape[2]:
            is_usable &= [not is_hermitian(as_factor(self.stack[trial])) for trial in trials]
        sizes = 1 / self.snapshots, float(self.snapshots), self.rows
        stack = Stack(
            factors, np.where(is_usable, totals, 0), *sizes, *self._matrices(trials), NO_RAYS
        )
        return solve_stack(self.stage, self.first, stack, self.count)

    def _matrices(self, trials: range) -> tuple[Complexes, Complexes]:
        if self.is_shared:
            return matrices_of([self.first])
        links = self.links[trials.start : trials.stop]
        if self.whitener is None and len({link.channel.shape for link in links}) == 1:
            # All at once: a Python call for each link would hold the other threads up.
            channels = np.array([link.channel for link in links])
            return search_matrices(channels, np.array([link.configurations for link in links]))
        return matrices_of([self.stage.receiver(link, self.whitener, False) for link in links])

    def _single(self, trial: int) -> Sources:
        try:
            link = self.links[0 if self.is_shared else trial]
            return self.locator._solve(self.stack[trial], link, keep=self.is_shared)
        except ValueError as error:
            return Sources.empty(**with_notes(["bad_trial"], {"bad_trial": f": {error}"}))

    def chunk(self, start: int) -> list[Sources]:
        trials = range(start, min(start + self.step, len(self.stack)))
        with num_threads(1), quiet_blas:
            plain = self._plain(trials) if self.is_quick else [None] * len(trials)
            return [
                self._single(trial) if found is None else found
                for trial, found in zip(trials, plain, strict=True)
                if not self.is_cancelled
            ]


def run_batch(locator: "Locator", stack: Any, links: Any) -> list[Sources]:
    if operator.length_hint(stack, 1) == 0:
        return []
    batch, results = _Batch(locator, stack, links), []
    starts = range(0, len(batch.stack), batch.step)
    workers = min(get_num_threads(), len(starts))
    pool = ThreadPoolExecutor(workers) if workers > 1 else None
    try:
        for part in (pool.map if pool else map)(batch.chunk, starts):
            results += part
            report(len(results), len(batch.stack))
    finally:
        batch.is_cancelled = True
        if pool:
            pool.shutdown(cancel_futures=True)
    return results

"""The sure path: find every source that the data holds, check them, and name what is wrong."""

from dataclasses import dataclass, replace

import numpy as np

from .._types import Complexes, Floats
from ..kernels.refine import Fit, describe
from ..kernels.trials import Findings
from ..subspace.observation import Observation, row_energies
from ..subspace.order import GAP, WEAK_RUN, Modes
from .checks import against_rivals, has_faulty_rows, is_unexplained, signal_rank
from .faults import second_opinion
from .fitter import NO_RAYS, Fitter, amplitudes_in, energy_of, is_crowded, outside
from .strong import Explainer
from .weak import FEW_SNAPSHOTS, Digger

# An array's faults can be smooth, and then average out as if over only so many elements.
_SMOOTH_FAULTS = 8
# A fall of 15 dB from one eigenvalue to the next.
_CLIFF = 30.0
# An eigenvector with more noise in it than this no longer stands for all the data.
_FAINT = 0.05


def _rank_to_explain(modes: Modes, wanted: int | None) -> int:
    if modes.is_flat or wanted is None:
        return min(modes.rank, modes.rows - 1)
    # Above a sloping floor, the user's count also vouches for eigenvalues with no gap below them.
    return max(modes.rank, modes.num_clear(wanted))


@dataclass(frozen=True, eq=False)
class _Account:
    """The sources so far, what they were fitted to, and what is known of the data."""

    modes: Modes
    # In whose rows `fit` and `target` are.
    fitter: Fitter
    fit: Fit
    target: Complexes
    rank: int
    noise: float
    doubts: tuple[str, ...] = ()
    # Whether only noise is left, and none of the array's faults.
    is_exact: bool = True
    # Whether the sources reach beyond the leading eigenvectors.
    is_from_data: bool = False
    # Without the sources that only the user's count vouches for, if there are any.
    sound: Fit | None = None


def _strong_account(
    fitter: Fitter, seen: Observation, modes: Modes, wanted: int | None, start: Floats
) -> _Account:
    rank = _rank_to_explain(modes, wanted)
    if rank == 0:
        nothing = fitter.refit(seen.factor, NO_RAYS)
        return _Account(modes, fitter, nothing, seen.factor, 0, modes.noise)
    explainer = Explainer(fitter, modes.vectors(rank), modes.leaks(rank), modes.rows)
    guess = start if len(start) else fitter.first_guess(explainer.basis)
    strong = explainer.explain(guess, wanted)
    is_broken = not strong.is_accounted_for and has_faulty_rows(strong, seen.live)
    if not is_broken:
        explainer, strong = second_opinion(explainer, strong, wanted)
    fit, doubts = strong.fit, ["weak_source"] * strong.is_shaky
    # A sloping floor comes of a room, and its echoes always look like further sources.
    doubts += ["uncertain_count"] * bool(wanted is None and strong.may_be_more and modes.is_flat)
    kept_rank = signal_rank(explainer, fit, modes)
    if not strong.is_accounted_for and is_unexplained(explainer, fit, kept_rank):
        doubts.append("unexplained")
    elif is_broken:
        doubts.append("faulty_rows")
    # A source that moves, or fills a band, raises further eigenvalues far below its own. No
    # point source explains them, or only a crowd does.
    is_forced = is_crowded(fit) and (len(fit.rays) > rank or not strong.is_exact)
    falls, after = modes.values[: rank - 1] / modes.values[1:rank], np.arange(rank - 1, 0, -1)
    cliffs = np.flatnonzero(falls > np.where(after > WEAK_RUN, GAP, _CLIFF)) + 1
    if (is_forced or "unexplained" in doubts) and len(cliffs) and cliffs[-1] >= (wanted or 0):
        cluttered = replace(modes, rank=int(cliffs[-1]), is_flat=False)
        account = _strong_account(fitter, seen, cluttered, wanted, start)
        may_be_more = wanted is None and falls[cluttered.rank - 1] < _CLIFF
        return replace(account, doubts=account.doubts + ("uncertain_count",) * bool(may_be_more))
    return _Account(
        modes,
        explainer.fitter,
        fit,
        strong.target,
        kept_rank,
        modes.noise,
        tuple(doubts),
        strong.is_exact,
        sound=strong.sound,
    )


def _has_floor(modes: Modes) -> bool:
    """Whether most of the data lies outside the signal subspace, and is white noise there."""
    return modes.is_flat and modes.snapshots >= max(FEW_SNAPSHOTS, 4 * modes.rank)


def _with_weak(seen: Observation, account: _Account, wanted: int | None) -> _Account:
    modes, rays, rank = account.modes, account.fit.rays, account.rank
    leak = modes.leaks(rank).max(initial=0) if modes.is_flat else 0.0
    may_be_more = wanted is None or len(rays) < wanted or modes.snapshots < FEW_SNAPSHOTS
    if not (account.is_exact and (may_be_more or leak > _FAINT)):
        return account
    faults, firm = None, int(np.count_nonzero(modes.leaks(rank) < _FAINT))
    if account.fitter.is_mixed and firm and _has_floor(modes):
        # Faults too small to spoil the fit can still pass for a weak source, once gathered.
        faults = outside(account.fit, modes.vectors(firm))
    digger = Digger(account.fitter, seen.factor, modes, faults)
    more, _, doubts = digger.dig(rays, wanted, leak > 0.3 or (leak > _FAINT and len(rays) > rank))
    account = replace(account, doubts=account.doubts + doubts)
    if len(more) == len(rays) and leak <= _FAINT:
        return account
    if len(more) == 0:
        return replace(account, fit=account.fitter.refit(seen.factor, NO_RAYS))
    if faults is not None:
        # The last fit needs the data as it is.
        digger = Digger(account.fitter, seen.factor, modes)
    fit, target = digger.polish(more)
    return replace(
        account,
        fit=fit,
        target=target,
        rank=rank or min(len(more), modes.num_visible),
        noise=digger.noise(fit),
        is_from_data=True,
    )


def _in_rows_of(fitter: Fitter, seen: Observation, fit: Fit) -> Fit:
    """The same places and error bars, with `fitter`'s responses."""
    column = np.ascontiguousarray(seen.factor[:, :1])
    return fitter.refit(column, fit.rays, 0)._replace(spread=fit.spread)


def _with_weak_beside_faults(seen: Observation, account: _Account, wanted: int | None) -> _Account:
    """On an imperfect array: the weak sources that show once the strong ones' faults are out."""
    modes, fitter = account.modes, account.fitter
    strong = account.fit if account.sound is None else _in_rows_of(fitter, seen, account.sound)
    count = len(strong.rays)
    is_whole = wanted is not None and count >= wanted
    if account.is_exact or is_whole or not _has_floor(modes) or "unexplained" in account.doubts:
        return account
    digger = Digger(fitter, seen.factor, modes, outside(strong, modes.vectors(modes.rank)))
    more, num_sound, doubts = digger.dig(strong.rays, wanted, False)
    if num_sound <= count:
        return account
    fit = digger.polish(more)[0]
    # The strong sources' errors are those of the faults, which the digger does not see.
    fit.rays[:count], fit.spread[:count] = strong.rays, strong.spread
    doubts += tuple(name for name in account.doubts if name != "weak_source")
    return replace(account, fit=_in_rows_of(fitter, seen, fit), doubts=doubts, is_from_data=True)


def investigate(
    fitter: Fitter, seen: Observation, modes: Modes, wanted: int | None, start: Floats
) -> tuple[Findings, tuple[str, ...], float]:
    """One trial's findings, in own rays, the doubts that need the data to see, and the slack."""
    account = _with_weak(seen, _strong_account(fitter, seen, modes, wanted, start), wanted)
    fit, rank, noise = account.fit, account.rank, account.noise
    if len(fit.rays) == 0 or not np.isfinite(fit.cost):
        none = np.zeros(0)
        nothing = Findings(NO_RAYS, np.zeros((0, 4, 4)), none, none, 0.0, noise * seen.scale)
        return nothing, account.doubts + ("unresolved",) * (len(fit.rays) > 0), 1.0
    fit, is_tied = against_rivals(account.fitter, fit, account.target)
    if account.fitter is not fitter:
        fit = _in_rows_of(fitter, seen, fit)
    account = _with_weak_beside_faults(seen, replace(account, fitter=fitter, fit=fit), wanted)
    fit = account.fit
    signal = np.maximum(modes.values[:rank] - noise, 0)
    power, inside, explained = describe(fit, modes.vectors(rank), signal)
    if account.is_from_data or modes.snapshots < FEW_SNAPSHOTS:
        amplitudes = amplitudes_in(fit, seen.factor)
        power = np.maximum(row_energies(amplitudes) - noise * fit.inverse.diagonal().real, 0)
    if seen.whitener is not None and not seen.noise_is_known:
        # The rows were evened out by an estimate; their mean noise is what the sources leave.
        rest = seen.whitener.undo(outside(fit, seen.factor))
        noise = energy_of(rest) / (modes.rows - len(fit.rays))
    found = Findings(
        fit.rays, fit.spread, power * seen.scale, inside, explained.mean(), noise * seen.scale
    )
    is_ideal = account.is_exact and account.modes.is_flat
    slack = 1.0 if is_ideal else np.sqrt(max(modes.rows / _SMOOTH_FAULTS, 1))
    return found, account.doubts + ("ambiguous",) * is_tied, slack

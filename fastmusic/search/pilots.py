"""Users who send known pilots: each is a lone source in one snapshot of its own.

A filter over the symbols gives each user's snapshot. Orthogonal pilots end there. Otherwise the
users are found in turn, fitted together by maximum likelihood, and then judged one at a time with
the others cancelled.
"""

from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Complexes, Floats
from ..arrays import Array, require_wavelength
from ..channel_response import ChannelResponse
from ..data import Covariance, Subspace
from ..estimation.estimate import NO_RAYS, estimate
from ..estimation.gains import rays_of_sources
from ..estimation.plan import Plan
from ..estimation.scan import music_peaks
from ..estimation.views import Search, view_of
from ..link import RisLink
from ..model.measurement import (
    Measurement,
    Score,
    amplitudes_of,
    descended,
    pseudo_inverse,
    score_of,
)
from ..model.pilots import as_pilots, checked_pilots, modulated
from ..sources import DOUBTS, Sources
from ..subspace.observation import (
    Observation,
    Whitener,
    as_factor,
    checked_noise,
    checked_samples,
    marked_live,
    observe,
    rows_of,
)
from ..subspace.row_noise import analysed
from ..subspace.signal import count_for
from ..thresholds import SAME_BEAM
from ..wideband import Wideband

# Of the correlation between two users' pilots: what counts as none, and as complete.
_ROUNDING = 1e-12
# Pilots that are worse conditioned than this are not inverted.
_INVERTIBLE = 1e4
_MOST_ROUNDS = 4


def usable_pilots(
    pilots: ArrayLike | None, array: Array, num_sources: int | None
) -> Complexes | None:
    """A copy, if the pilots tell `num_sources` users apart."""
    if pilots is None:
        return None
    require_wavelength(array)
    symbols = as_pilots(pilots)
    if num_sources not in (None, len(symbols)):
        raise ValueError(
            f"num_sources is {num_sources}, but pilots holds {len(symbols)} users; "
            "expected it left out"
        )
    alike = np.triu(_coherences(symbols.reshape(len(symbols), -1).T), 1)
    if alike.max() > 1 - _ROUNDING:
        first, second = np.unravel_index(alike.argmax(), alike.shape)
        raise ValueError(
            f"users {first} and {second} send the same pilots, up to a factor, so nothing says "
            "which is which; expected pilots that differ (or leave pilots out)"
        )
    return symbols


def _coherences(columns: Complexes) -> Floats:
    """|aᴴb|² between each two unit columns, of one matrix or a stack."""
    units = columns / (np.linalg.norm(columns, axis=-2, keepdims=True) + 1e-300)
    return np.abs(units.conj().mT @ units) ** 2


class Sounding:
    """One recording of pilots, compressed to at most K symbols in each configuration."""

    def __init__(
        self, plan: Plan, data: Any, link: RisLink | None, noise: Any, pilots: ArrayLike
    ) -> None:
        if isinstance(data, Covariance | Subspace | Wideband | ChannelResponse):
            raise TypeError(
                f"data is a {type(data).__name__}; with pilots, expected the (rows, T) snapshots "
                "of one frequency, which keep each symbol's phase"
            )
        samples, (rows, reason) = checked_samples("data", data), rows_of(plan.array, link)
        if samples.ndim not in (1, 2) or len(samples) != rows or samples.size == 0:
            raise ValueError(f"data has shape {samples.shape}; expected {rows} rows, {reason}")
        _checks.require_finite("data", samples)
        samples = as_factor(samples.reshape(len(samples), -1))
        if not samples.any():
            raise ValueError("data is all zeros; expected some signal or noise")
        # With pilots Q·R, the data times conj(Q) says as much, and is as if R had been sent.
        basis, self.symbols = np.linalg.qr(checked_pilots(pilots, link, None, samples.shape[1]))
        self.plan, self.link, self.noise = plan, link, checked_noise(noise, len(samples))
        if len(basis) > 1 and self.noise is not None and self.noise.ndim == 2:
            raise ValueError(
                "noise is a covariance, and the pilots change with the configuration; "
                "expected one power for each row"
            )
        # (L or 1, rows of each, symbols).
        self.blocks = samples.reshape(len(basis), -1, samples.shape[1]) @ basis.conj()
        self.count = self.symbols.shape[2]
        self.live = samples.any(axis=1) & marked_live(plan.array, link, len(samples))

    def measurement(self) -> tuple[Measurement, Complexes]:
        """The model of all users together, and the data as one column in its rows."""
        whitener = Whitener.of(self.noise, self.live)
        forward = None if whitener is None else whitener.forward
        model = Measurement.of(self.plan.array, self.plan.model, self.link, self.symbols, forward)
        return model, model.flattened(self.blocks.reshape(len(self.live), -1, 1))

    def unflattened(self, column: Complexes) -> Complexes:
        """A column in the rows of `measurement`, as `blocks`."""
        whitener, rows = Whitener.of(self.noise, self.live), column.reshape(len(self.live), -1)
        return (rows if whitener is None else whitener.undo(rows)).reshape(self.blocks.shape)

    def matched(self, user: int) -> Complexes:
        """(L or 1, symbols): the filter with the least noise, if no other user is there."""
        own = self.symbols[..., user]
        return own.conj() / (np.vecdot(own, own).real[:, None] + 1e-300)

    def zero_forcing(self) -> Complexes | None:
        """(K, 1, symbols): the filters that pass one user each, if the pilots can be inverted."""
        if self.symbols.shape[:2] != (1, self.count):
            return None
        units = self.symbols[0] / np.linalg.norm(self.symbols[0], axis=0)
        return (
            np.linalg.inv(self.symbols[0])[:, None] if np.linalg.cond(units) < _INVERTIBLE else None
        )

    def _observed(self, blocks: Complexes, filters: Complexes) -> Observation | None:
        snapshot = (blocks @ filters[..., None]).reshape(-1, 1) * self.live[:, None]
        levels, noise = np.vecdot(filters, filters).real, self.noise
        if np.ptp(levels) > 1e-9 * levels.max():
            spread = levels.repeat(blocks.shape[1])
            noise = spread if noise is None else spread * noise
        return observe(snapshot, self.plan.array, self.link, noise) if snapshot.any() else None

    def locate(self, blocks: Complexes, filters: Complexes, starts: Floats = NO_RAYS) -> Sources:
        """The one source in what `filters`, of unit gain for its pilots, pass of `blocks`."""
        if (seen := self._observed(blocks, filters)) is None:
            return Sources.empty(("fewer_sources",), (DOUBTS["fewer_sources"],))
        found, _ = estimate(self.plan, seen, count_for(seen, self.plan.array, 1), starts)
        levels = np.vecdot(filters, filters).real
        return replace(found, noise_power=found.noise_power / levels[levels > 0].mean())

    def peak(self, blocks: Complexes, filters: Complexes) -> Floats:
        """A start for that source, from one scan and with no test: one ray, or none."""
        if (seen := self._observed(blocks, filters)) is None:
            return NO_RAYS
        evened, eigen = analysed(seen, 1)
        view = view_of(self.plan.sensors(evened.link, evened.whitener).plain, eigen)
        rays = music_peaks(Search([view], self.plan.prior, 1), 1)[0]
        return self.plan.users(rays, np.zeros((len(rays), 4, 4)))[0]


class _JointFit:
    """The users that have a place so far, fitted together, and what they leave of the data."""

    def __init__(self, sounding: Sounding) -> None:
        self.sounding, (self.model, self.target) = sounding, sounding.measurement()
        self.places: dict[int, Floats] = {}
        self.residual, self.rest = self.target, sounding.unflattened(self.target)

    def move(self, starts: dict[int, Floats], is_last: bool = True) -> None:
        """Give these users new places, of one ray or none each. Only the last fit is refined."""
        self.places = {k: ray for k, ray in (self.places | starts).items() if len(ray)}
        if not self.places:
            return
        users, rays = list(self.places), np.vstack(list(self.places.values()))
        self._cancel(users, rays)
        # The steps stop at a share of the residual's level, which falls as they succeed.
        for _ in range(_MOST_ROUNDS * is_last):
            level = self.level
            rays, score = descended(partial(self._score, users, level), rays)
            self._cancel(users, rays)
            self.places = dict(zip(users, rays[:, None], strict=True))
            self.information = score.information * level**2
            if self.level > level / 2:
                break

    def _score(self, users: list[int], level: float, rays: Floats) -> Score:
        return score_of(self.model.columns(rays, users), self.target / level)

    def _cancel(self, users: list[int], rays: Floats) -> None:
        responses = self.model.columns(rays, users, False)
        self.gains = amplitudes_of(responses, self.target)
        self.residual = self.target - responses @ self.gains
        self.level = np.sqrt(np.mean(np.abs(self.residual) ** 2)) + 1e-9 * np.abs(self.target).max()
        self.rest = self.sounding.unflattened(self.residual)

    def strongest(self, starts: dict[int, Floats]) -> int:
        """The user whose start would take the most from the residual."""
        users = [user for user, ray in starts.items() if len(ray)]
        if not users:
            return next(iter(starts))
        columns = self.model.columns(np.vstack([starts[user] for user in users]), users, False)
        return users[int(_coherences(np.hstack([self.residual, columns]))[0, 1:].argmax())]

    def alone(self, user: int, forcing: Complexes | None) -> Sources:
        """The user with all others cancelled. Its errors allow for theirs."""
        sounding, filters = self.sounding, self.sounding.matched(user)
        ray = self.places.get(user, NO_RAYS)
        # Cancelling leaves the others' model error behind, which zero forcing does not.
        if forcing is not None and _passed(self.rest, forcing[user]) < _passed(self.rest, filters):
            return sounding.locate(sounding.blocks, forcing[user], ray)
        if len(ray) == 0:
            return sounding.locate(self.rest, filters)
        index = list(self.places).index(user)
        wave = self.gains[index] * self.model.manifold.responses(ray)
        own = modulated(wave, sounding.symbols[..., [user]]).reshape(self.rest.shape)
        found = sounding.locate(self.rest + own, filters, ray)
        columns = self.model.columns(ray, [user])
        known = score_of(columns, columns[:, :1] * self.gains[index]).information
        least = pseudo_inverse(known).diagonal()
        joint = pseudo_inverse(self.information).diagonal()[3 * index : 3 * index + 3]
        factor = (joint[least > 0] / least[least > 0]).max(initial=1.0)
        return replace(found, covariance=found.covariance * factor, std=found.std * np.sqrt(factor))

    def has_moved(self, user: int, ray: Floats) -> bool:
        """Whether `ray` lies outside the beam of the user's place."""
        if len(ray) == 0 or user not in self.places:
            return len(ray) > 0
        both = self.model.manifold.responses(np.vstack([self.places[user], ray]))
        return bool(_coherences(both)[0, 1] < SAME_BEAM)


def _passed(blocks: Complexes, filters: Complexes) -> float:
    return float(np.linalg.norm(blocks @ filters[..., None]))


def each_user(sounding: Sounding) -> list[Sources]:
    """For each user, its source or none."""
    users = range(sounding.count)
    if np.triu(_coherences(sounding.symbols), 1).max() < _ROUNDING:
        return [sounding.locate(sounding.blocks, sounding.matched(user)) for user in users]
    fit, forcing = _JointFit(sounding), sounding.zero_forcing()
    if forcing is not None:
        fit.move({user: sounding.peak(sounding.blocks, forcing[user]) for user in users})
    waiting = list(users) if forcing is None else []
    while waiting:
        starts = {user: sounding.peak(fit.rest, sounding.matched(user)) for user in waiting}
        waiting.remove(first := fit.strongest(starts))
        fit.move({first: starts[first]}, is_last=not waiting)
    # A full search may find a user that the scan missed, which then helps the others.
    for _ in users:
        found = [fit.alone(user, forcing) for user in users]
        rays = {user: rays_of_sources(found[user], sounding.plan.array) for user in users}
        moved = [
            k for k in users if "weak_source" not in found[k].doubts and fit.has_moved(k, rays[k])
        ]
        if not moved:
            break
        fit.move({user: rays[user] for user in moved})
    return found


def _as_one_result(each: list[Sources]) -> Sources:
    """Row k is user k, and NaN for a user who was not found."""
    rows: dict[str, Any] = {}
    for name in (field.name for field in fields(Sources) if field.name != "echo_of"):
        parts = [getattr(found, name) for found in each]
        if isinstance(parts[0], np.ndarray):
            missing = np.full((1, *parts[0].shape[1:]), np.nan)
            rows[name] = np.concatenate([part if len(part) else missing for part in parts])
    notes: dict[str, list[str]] = {}
    for user, found in enumerate(each):
        for name, note in zip(found.doubts, found.notes, strict=True):
            detail = note.removeprefix(DOUBTS[name]) if name == "outside_region" else ""
            notes.setdefault(name, []).append(f"user {user}{detail}")
    levels = [found.noise_power for found in each if np.isfinite(found.noise_power)]
    return Sources(
        **rows,
        explained=float(np.mean([found.explained for found in each])),
        noise_power=float(np.median(levels)) if levels else np.nan,
        doubts=tuple(notes),
        notes=tuple(f"{DOUBTS[name]} ({', '.join(users)})" for name, users in notes.items()),
    )


def locate_users(
    plan: Plan, data: Any, link: RisLink | None, noise: Any, pilots: ArrayLike
) -> Sources:
    return _as_one_result(each_user(Sounding(plan, data, link, noise, pilots)))

"""Users who send known pilots: each is a lone source in one snapshot of its own.

A filter over the symbols gives each user's snapshot. Orthogonal pilots end there. Otherwise the
users are found in turn, fitted together by maximum likelihood, and then judged one at a time with
the others cancelled.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Complexes, Floats, Indices
from ..arrays import Array, require_wavelength
from ..channel_response import ChannelResponse
from ..data import Covariance, Subspace
from ..estimation.estimate import NO_RAYS, estimate
from ..estimation.gains import rays_of_sources
from ..estimation.plan import Plan
from ..link import RisLink
from ..model.measurement import Measurement, amplitudes_of, descended, pseudo_inverse, score_of
from ..model.pilots import as_pilots, checked_pilots, modulated
from ..sources import DOUBTS, Sources
from ..subspace.observation import (
    Whitener,
    as_factor,
    checked_noise,
    checked_samples,
    marked_live,
    observe,
    rows_of,
)
from ..subspace.signal import count_for
from ..thresholds import SAME_BEAM
from ..wideband import Wideband

# Of the correlation between two users' pilots: what counts as none, and as complete.
_ROUNDING = 1e-12
# Pilots that are worse conditioned than this are not inverted.
_INVERTIBLE = 1e4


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

    def locate(self, blocks: Complexes, filters: Complexes, starts: Floats = NO_RAYS) -> Sources:
        """The one source in what `filters`, of unit gain for its pilots, pass of `blocks`."""
        snapshot = (blocks @ filters[..., None]).reshape(-1, 1) * self.live[:, None]
        if not snapshot.any():
            return Sources.empty(("fewer_sources",), (DOUBTS["fewer_sources"],))
        levels, noise = np.vecdot(filters, filters).real, self.noise
        if np.ptp(levels) > 1e-9 * levels.max():
            spread = levels.repeat(blocks.shape[1])
            noise = spread if noise is None else spread * noise
        seen = observe(snapshot, self.plan.array, self.link, noise)
        found = estimate(self.plan, [seen], count_for(seen, self.plan.array, 1), starts)
        return replace(found, noise_power=found.noise_power / levels[levels > 0].mean())


class _Cancellation:
    """The joint fit of the users that have been placed so far."""

    def __init__(self, sounding: Sounding) -> None:
        self.sounding, (self.model, self.target) = sounding, sounding.measurement()
        self.users: Indices = np.zeros(0, np.intp)
        self.rays: Floats = NO_RAYS
        self.rest = sounding.unflattened(self.target)

    def add(self, found: dict[int, Sources]) -> None:
        array, users = self.sounding.plan.array, [k for k in found if len(found[k])]
        if not users:
            return
        self.users = np.append(self.users, users)
        rays = np.vstack([self.rays, *(rays_of_sources(found[k], array) for k in users)])
        responses = self.model.columns(rays, self.users, False)
        rest = self.target - responses @ amplitudes_of(responses, self.target)
        self.level = np.sqrt(np.mean(np.abs(rest) ** 2)) + 1e-9 * np.abs(self.target).max()
        target = self.target / self.level
        self.rays, self.score = descended(
            lambda rays: score_of(self.model.columns(rays, self.users), target), rays
        )
        responses = self.model.columns(self.rays, self.users, False)
        self.gains = amplitudes_of(responses, self.target)
        self.rest = self.sounding.unflattened(self.target - responses @ self.gains)

    def alone(self, user: int) -> Sources:
        """The user with all others cancelled. Its errors allow for theirs."""
        sounding, filters = self.sounding, self.sounding.matched(user)
        if user not in self.users:
            return sounding.locate(self.rest, filters)
        index = int(np.flatnonzero(self.users == user)[0])
        ray = self.rays[index : index + 1]
        wave = self.gains[index] * self.model.manifold.responses(ray)
        own = modulated(wave, sounding.symbols[..., [user]]).reshape(self.rest.shape)
        found = sounding.locate(self.rest + own, filters, ray)
        columns = self.model.columns(ray, [user])
        known = score_of(columns, columns[:, :1] * self.gains[index] / self.level).information
        least = pseudo_inverse(known).diagonal()
        joint = pseudo_inverse(self.score.information).diagonal()[3 * index : 3 * index + 3]
        factor = (joint[least > 0] / least[least > 0]).max(initial=1.0)
        return replace(found, covariance=found.covariance * factor, std=found.std * np.sqrt(factor))


def _first_places(sounding: Sounding, fit: _Cancellation) -> None:
    """Successive cancellation, for pilots that cannot be inverted: the strongest users first."""
    waiting = list(range(sounding.count))
    energies = (np.abs(sounding.symbols) ** 2).sum(axis=(0, 1))
    while waiting:
        found = {user: sounding.locate(fit.rest, sounding.matched(user)) for user in waiting}
        strengths = {k: found[k].power.sum() * energies[k] for k in waiting}
        first, *others = sorted(waiting, key=strengths.__getitem__, reverse=True)
        taken = [first]
        # Pilots that are held pass each user's wave whole into the others' snapshots.
        for user in others if len(sounding.symbols) > 1 else []:
            if len(found[user]) and len(found[first]) and not found[user].doubts:
                rays = [rays_of_sources(found[k], sounding.plan.array) for k in (user, *taken)]
                alike = _coherences(fit.model.manifold.responses(np.vstack(rays)))
                taken += [user] * bool(alike[0, 1:].max() < SAME_BEAM)
        fit.add({user: found[user] for user in taken})
        waiting = [user for user in waiting if user not in taken]


def each_user(sounding: Sounding) -> list[Sources]:
    """For each user, its source or none."""
    symbols, users = sounding.symbols, range(sounding.count)
    if np.triu(_coherences(symbols), 1).max() < _ROUNDING:
        return [sounding.locate(sounding.blocks, sounding.matched(user)) for user in users]
    fit, sizes = _Cancellation(sounding), np.linalg.norm(symbols[0], axis=0)
    is_square = symbols.shape[:2] == (1, sounding.count)
    if not (is_square and np.linalg.cond(symbols[0] / sizes) < _INVERTIBLE):
        _first_places(sounding, fit)
        return [fit.alone(user) for user in users]
    forced = [sounding.locate(sounding.blocks, row[None]) for row in np.linalg.inv(symbols[0])]
    fit.add(dict(enumerate(forced)))
    # Cancelling leaves the others' model error behind, which zero forcing does not.
    return [min(fit.alone(user), forced[user], key=_uncertainty) for user in users]


def _uncertainty(found: Sources) -> tuple[bool, bool, float]:
    """Ranks two estimates of one user."""
    errors = found.std[:, :2][np.isfinite(found.std[:, :2])]
    return len(found) == 0, "unexplained" in found.doubts, float(errors.sum())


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

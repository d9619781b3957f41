"""The symbols that the users are known to send."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Complexes, Floats
from ..link import RisLink


def as_pilots(pilots: ArrayLike) -> Complexes:
    """A copy, (K, T) or (K, L, T). One user's may come as (T,)."""
    given = np.atleast_2d(_checks.numbers("pilots", pilots))
    expected = "(users, snapshots) or (users, configurations, snapshots)"
    symbols = _checks.complex_array("pilots", given, min(given.ndim, 3), expected)
    is_silent = ~symbols.reshape(len(symbols), -1).any(axis=1)
    if is_silent.any():
        raise ValueError(f"pilots is all zeros for user {is_silent.argmax()}; expected symbols")
    return symbols


def checked_pilots(
    pilots: ArrayLike, link: RisLink | None, num_users: Any = None, num_snapshots: Any = None
) -> Complexes:
    """(L, T, K); or (1, T, K), if they are held through all configurations."""
    symbols = as_pilots(pilots)
    if num_users not in (None, len(symbols)):
        raise ValueError(
            f"pilots has shape {symbols.shape}; expected one row for each of {num_users} sources"
        )
    if num_snapshots not in (None, symbols.shape[-1]):
        raise ValueError(
            f"pilots has shape {symbols.shape}; expected {num_snapshots} symbols on its last "
            "axis, one for each snapshot"
        )
    if symbols.ndim == 2:
        symbols = symbols[:, None]
    elif symbols.shape[1] != num_configurations(link):
        raise ValueError(
            f"pilots has shape {symbols.shape}, for {symbols.shape[1]} configurations; expected "
            + ("(users, snapshots) without a link" if link is None else f"those of {link!r}")
        )
    is_held = (symbols == symbols[:, :1]).all()
    return np.ascontiguousarray((symbols[:, :1] if is_held else symbols).transpose(1, 2, 0))


def num_configurations(link: RisLink | None) -> int:
    return 1 if link is None else len(link.configurations)


def modulated(columns: Complexes, symbols: Complexes) -> Complexes:
    """(rows, T, K): each user's column, (rows, K), times its symbols."""
    blocks = columns.reshape(len(symbols), -1, 1, columns.shape[1]) * symbols[:, None]
    return blocks.reshape(len(columns), *symbols.shape[1:])


def pilot_amplitudes(powers: Complexes) -> Floats:
    """The users' gains, from a diagonal source covariance."""
    if np.count_nonzero(powers) > len(powers):
        raise ValueError(
            "powers is a covariance, but the pilots fix the signals; expected one power for each"
        )
    return np.sqrt(powers.diagonal().real)

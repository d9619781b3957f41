"""Removing a path that bypasses the surface, exactly and whatever its strength.

Such a path adds the same to every configuration. A Householder reflection gathers that common
part in the last of the L configurations, which is dropped. The other L − 1 keep their white
noise, and are the data of a link with the same channel and reflected configurations.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._types import Complexes
from ..link import Link, RisLink

_ONE_CONFIGURATION = "data is zero in all configurations but one at most; a direct path needs two"


def orthogonal_to(direction: NDArray[Any], values: Complexes) -> Complexes:
    """(L − 1, any): `values`, (L, any), in an orthonormal basis of all but `direction`."""
    normal = direction / np.linalg.norm(direction) + 0j
    normal[-1] += np.exp(1j * np.angle(normal[-1]))
    return values[:-1] - np.outer(normal[:-1], normal.conj() @ values / abs(normal[-1]))


def reduced_link(link: RisLink) -> RisLink:
    """The link that the data has once any direct path is removed from it."""
    if not link.direct_path:
        return link
    if "reduced" not in link._cache:
        common = np.ones(len(link.configurations))
        link._cache["reduced"] = RisLink(link.channel, orthogonal_to(common, link.configurations))
    return link._cache["reduced"]


def without_direct_path(
    columns: Complexes, link: RisLink, noise: NDArray[Any] | None
) -> tuple[Complexes, RisLink, NDArray[Any] | None]:
    """The data's columns, their link and their noise, with the direct path removed.

    `noise` is each row's power, their covariance, or `None`.
    """
    _checks.require_finite("data", columns)
    length, antennas = len(link.configurations), len(link.channel)
    live = np.asarray(columns.any(axis=1))
    is_even = (live.reshape(length, antennas) == live[:antennas]).all()
    if noise is None and is_even:
        rest = orthogonal_to(np.ones(length), columns.reshape(length, -1))
        return rest.reshape(-1, columns.shape[1]), reduced_link(link), None
    if noise is not None and noise.ndim == 2:
        return _without_structure(columns, link, noise, live)
    if noise is not None and (noise[live] <= 0).any():
        raise ValueError("noise is zero on a live row; expected a positive power for each")
    levels = (live * (1.0 if noise is None else noise)).reshape(length, antennas)
    by_antenna, by_configuration = levels.sum(axis=0), levels.sum(axis=1)
    if not np.allclose(np.outer(by_configuration, by_antenna), levels * levels.sum(), 1e-9, 0):
        return _without_structure(columns, link, noise, live)
    kept = by_configuration > 0
    if kept.sum() < 2:
        raise ValueError(_ONE_CONFIGURATION)
    weights = np.sqrt(by_configuration[kept].mean() / by_configuration[kept])
    rest = orthogonal_to(weights, weights[:, None] * columns.reshape(length, -1)[kept])
    if len(weights) == length and np.ptp(weights) == 0:
        link = reduced_link(link)
    else:
        weighted = weights[:, None] * link.configurations[kept]
        link = RisLink(link.channel, orthogonal_to(weights, weighted))
    spread = None if noise is None else np.tile(by_antenna, len(rest))
    return rest.reshape(-1, columns.shape[1]), link, spread


def _without_structure(
    columns: Complexes, link: RisLink, noise: NDArray[Any] | None, live: NDArray[np.bool_]
) -> tuple[Complexes, RisLink, NDArray[Any] | None]:
    """For noise, or dead rows, that are no product of an antenna's part and a configuration's."""
    antennas, elements = link.channel.shape
    paths = np.tile(np.eye(antennas), (len(link.configurations), 1))
    table = np.hstack([paths, link.matrix, columns])[live]
    if noise is not None:
        table = _whitened(table, noise[live] if noise.ndim == 1 else noise[np.ix_(live, live)])
    for _ in range(antennas):
        path, table = table[:, 0], table[:, 1:]
        if path.any():
            table = orthogonal_to(path, table)
    if len(table) == 0:
        raise ValueError(_ONE_CONFIGURATION)
    spread = None if noise is None else np.ones(len(table))
    return table[:, elements:].copy(), Link(table[:, :elements]), spread


def _whitened(rows: Complexes, noise: NDArray[Any]) -> Complexes:
    """With white noise at its mean power, from each row's power or their covariance."""
    if noise.ndim == 1:
        return rows / np.sqrt(noise / noise.mean())[:, None]
    from scipy.linalg import solve_triangular

    try:
        root = np.linalg.cholesky(noise / noise.diagonal().real.mean())
    except np.linalg.LinAlgError:
        raise ValueError("noise is not positive definite; expected a covariance") from None
    return np.ascontiguousarray(solve_triangular(root, rows, lower=True))

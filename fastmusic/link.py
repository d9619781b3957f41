"""The path from a reconfigurable surface to the base station."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._types import Complexes, Floats
from .arrays import Array, _Frozen


def dft_configurations(num_configurations: int, num_elements: int) -> Complexes:
    """The paper's configurations: entry (l, n) is exp(−2πj·l·n/N).

    Examples
    --------
    >>> dft_configurations(2, 4).round(6).imag[1] + 0
    array([ 0., -1.,  0.,  1.])
    """
    rows = np.arange(_checks.count("num_configurations", num_configurations))
    columns = np.arange(_checks.count("num_elements", num_elements))
    return np.exp(-2j * np.pi / num_elements * np.outer(rows, columns))


class RisLink(_Frozen):
    """What turns the wave on a surface of N elements into L·M rows of data.

    Parameters
    ----------
    channel : (M, N) or (F, M, N) complex array
        H, from the surface to the M antennas of the base station, at one or at each frequency.
    configurations : (L, N) complex array, optional
        The surface's reflection coefficients. If left out, the first ⌈N/M⌉ rows of the DFT.

    Examples
    --------
    >>> RisLink(np.ones((16, 49))).matrix.shape
    (64, 49)
    """

    channel: Complexes
    configurations: Complexes
    _cache: dict[Any, Any]

    def __init__(self, channel: ArrayLike, configurations: ArrayLike | None = None) -> None:
        channel = _matrices("channel", channel, "antennas")
        antennas, elements = channel.shape[-2:]
        if configurations is None:
            configurations = dft_configurations(-(-elements // antennas), elements)
        expected = f"(L, {elements}): one column for each column of channel"
        configurations = _checks.complex_array("configurations", configurations, 2, expected)
        if configurations.shape[1] != elements:
            raise ValueError(
                f"configurations has shape {configurations.shape}; expected {expected}"
            )
        if not (channel.any(axis=-2) & configurations.any(axis=0)).any(axis=-1).all():
            raise ValueError("channel and configurations pass nothing; expected a non-zero link")
        self.__dict__.update(
            channel=_checks.frozen(channel),
            configurations=_checks.frozen(configurations),
            _cache={},
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of G: (L·M, N)."""
        return len(self.configurations) * self.channel.shape[-2], self.channel.shape[-1]

    @property
    def matrix(self) -> Complexes:
        """G, whose block l is H·diag(configuration l)."""
        if "matrix" not in self._cache:
            rows, elements = self.shape
            _checks.require_memory(
                f"the link's {rows} × {elements} matrix",
                64.0 * len(self.configurations) * self.channel.size,
                "use fewer rows",
            )
            blocks = self.configurations[:, None] * self.channel[..., None, :, :]
            self._cache["matrix"] = _checks.frozen(blocks.reshape(*blocks.shape[:-3], -1, elements))
        return self._cache["matrix"]

    def _factors(self) -> tuple[Complexes, Floats, Complexes]:
        """The thin SVD of G, without the directions that it does not pass."""
        if "factors" not in self._cache:
            left, values, right = np.linalg.svd(self.matrix, full_matrices=False)
            rank = np.count_nonzero(values > values[0] * max(self.shape) * np.finfo(float).eps)
            self._cache["factors"] = left[:, :rank].conj().T, values[:rank], right[:rank].conj().T
        return self._cache["factors"]

    def _pseudo_inverse(self) -> Complexes:
        if "inverse" not in self._cache:
            left_adjoint, values, right = self._factors()
            self._cache["inverse"] = right / values @ left_adjoint
        return self._cache["inverse"]

    def _undo(self, columns: Complexes, noise: Floats) -> Complexes:
        """G⁺ times `columns`: a Wiener inverse, given each column's share of noise per row."""
        left_adjoint, values, right = self._factors()
        filters = values[:, None] / (values[:, None] ** 2 + noise * (values @ values))
        return right @ (filters * (left_adjoint @ columns))

    def __repr__(self) -> str:
        antennas, elements = self.channel.shape[-2:]
        return (
            f"RisLink({antennas} antennas, {elements} elements, "
            f"{len(self.configurations)} configurations)"
        )


def _matrices(name: str, value: ArrayLike, rows: str) -> Complexes:
    """One matrix, or one for each frequency."""
    ndim = 3 if _checks.numbers(name, value).ndim == 3 else 2
    expected = f"({rows}, elements) or (frequencies, {rows}, elements)"
    return _checks.complex_array(name, value, ndim, expected)


def links_by_frequency(link: RisLink | None, num_frequencies: int) -> list[RisLink | None]:
    """A link of one matrix for each frequency: `link` itself, if it has no axis of frequency."""
    if link is not None:
        _checks.instance("link", link, RisLink)
    if link is None or link.channel.ndim == 2:
        return [link] * num_frequencies
    if len(link.channel) != num_frequencies:
        raise ValueError(
            f"link is for {len(link.channel)} frequencies; expected {num_frequencies}, "
            "as the data has"
        )
    if "by_frequency" not in link._cache:
        state = link.__getstate__()
        name = "channel" if "channel" in state else "matrix"
        parts = [object.__new__(type(link)) for _ in link.channel]
        for part, matrix in zip(parts, state[name], strict=True):
            part.__setstate__(state | {name: matrix})
        link._cache["by_frequency"] = parts
    return list(link._cache["by_frequency"])


def require_link_for(array: Array | None, link: RisLink | None) -> RisLink | None:
    """`link`, if it is none or fits the array."""
    if link is not None:
        _checks.instance("link", link, RisLink)
        if link.channel.ndim == 3:
            raise ValueError(
                f"link is for {len(link.channel)} frequencies; expected one matrix for data at a "
                "single frequency"
            )
        if array is not None and link.shape[1] != len(array):
            raise ValueError(
                f"link is for {link.shape[1]} elements; expected {len(array)}, as the array has"
            )
    return link

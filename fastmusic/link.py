"""What lies between the elements and the data: a surface and its base station, or any matrix."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._types import Complexes, Floats
from .arrays import Array, _Frozen

_MOST_BITS = 16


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


def random_configurations(
    num_configurations: int, num_elements: int, *, bits: int | None = None, seed: Any = None
) -> Complexes:
    """(L, N) reflection coefficients of unit size and independent, uniform phase.

    Parameters
    ----------
    num_configurations, num_elements : int
    bits : int, optional
        The phases are multiples of 2π / 2^bits; they are continuous if it is left out.
    seed : int or Generator, optional

    Examples
    --------
    >>> sorted(set(random_configurations(8, 8, bits=1, seed=0).real.round(6).ravel().tolist()))
    [-1.0, 1.0]
    """
    rows = _checks.count("num_configurations", num_configurations)
    columns = _checks.count("num_elements", num_elements)
    if bits is not None and _checks.count("bits", bits) > _MOST_BITS:
        raise ValueError(f"bits is {bits}; expected at most {_MOST_BITS}, or None for any phase")
    _checks.require_memory(f"{rows} × {columns} configurations", 40.0 * rows * columns, "use fewer")
    generator = np.random.default_rng(seed)
    if bits is None:
        return np.exp(2j * np.pi * generator.random((rows, columns)))
    phases = np.exp(2j * np.pi / 2**bits * np.arange(2**bits))
    return phases[generator.integers(len(phases), size=(rows, columns))]


class RisLink(_Frozen):
    """What turns the wave on a surface of N elements into L·M rows of data.

    Parameters
    ----------
    channel : (M, N) or (F, M, N) complex array
        H, from the surface to the M antennas of the base station, at one or at each frequency.
    configurations : (L, N) complex array, optional
        The surface's reflection coefficients. If left out, the first ⌈N/M⌉ rows of the DFT.
    direct_path : bool
        Whether each source also reaches the base station by an unknown path that no configuration
        changes. Searches and bounds then use only what differs between the configurations.

    Examples
    --------
    >>> RisLink(np.ones((16, 49))).matrix.shape
    (64, 49)
    """

    channel: Complexes
    configurations: Complexes
    direct_path: bool
    _writeable: tuple[Complexes, Complexes]
    _cache: dict[Any, Any]

    def __init__(
        self, channel: ArrayLike, configurations: ArrayLike | None = None, direct_path: bool = False
    ) -> None:
        _checks.instance("direct_path", direct_path, bool, np.bool_)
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
        if direct_path and not (configurations != configurations[0]).any():
            raise ValueError(
                "configurations never change, so the surface cannot be told from a direct path; "
                "expected two or more that differ"
            )
        self.__dict__.update(
            channel=_checks.frozen(channel.view()),
            configurations=_checks.frozen(configurations.view()),
            direct_path=bool(direct_path),
            _writeable=(channel, configurations),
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
            f"{len(self.configurations)} configurations{', a direct path' * self.direct_path})"
        )


def factors_for_kernels(link: RisLink) -> tuple[Complexes, Complexes]:
    """The channel and the configurations, uncopied. Frozen ones would compile each kernel again."""
    return link._writeable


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


class Link(RisLink):
    """Any known linear map from the N elements to the rows of the data.

    It goes wherever a `RisLink` does, as a `channel` with one configuration of ones.

    Parameters
    ----------
    matrix : (rows, N) or (F, rows, N) complex array
        A hybrid combiner, say, or the elements' mutual coupling.

    Examples
    --------
    >>> Link(np.ones((64, 256)))
    Link(64 rows, 256 elements)
    """

    def __init__(self, matrix: ArrayLike) -> None:
        matrix = _matrices("matrix", matrix, "rows")
        if not matrix.any():
            raise ValueError("matrix is all zeros; expected a non-zero link")
        super().__init__(matrix, np.ones((1, matrix.shape[-1])))

    @property
    def matrix(self) -> Complexes:
        """G."""
        return self.channel

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state["matrix"] = state.pop("channel")
        return state

    def __repr__(self) -> str:
        return f"Link({self.shape[0]} rows, {self.shape[1]} elements)"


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

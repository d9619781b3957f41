"""What was measured, other than plain snapshots."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, _released
from ._types import Complexes, Floats
from .sources import doubts_unspoken

if TYPE_CHECKING:
    from .subspace.observation import Observation

REAL_SAMPLES = (
    "{} holds real numbers; expected complex baseband samples or one STFT bin "
    "(scipy.signal.stft gives the bins of a real recording)"
)
# Rounding to single precision or to five digits of text stays within these.
_ASYMMETRY = 1e-4
_NEGATIVITY = 1e-4
# With more snapshots a row than this, a subspace keeps their covariance in their place.
_MOST_KEPT = 8


class RealSamplesError(TypeError, ValueError):
    """Real numbers were given where only a complex sample has a phase."""


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Covariance:
    """A sample covariance, the mean of y·yᴴ, in place of the snapshots.

    Parameters
    ----------
    matrix : (rows, rows) complex array
        Hermitian and positive semidefinite.
    num_snapshots : int, optional
        How many snapshots were averaged. Without it, error bars are NaN.

    Examples
    --------
    >>> Covariance([[2, 1j], [-1j, 2]], num_snapshots=100)
    Covariance(2 rows, num_snapshots=100)
    """

    matrix: Complexes
    num_snapshots: int | None
    # F with F·Fᴴ = matrix, and the eigenvalue below which there is only rounding error.
    _factor: Complexes
    _rounding: float

    def __init__(self, matrix: ArrayLike, num_snapshots: int | None = None) -> None:
        given = _checks.numbers("covariance", matrix)
        if given.ndim != 2 or given.shape[0] != given.shape[1] or len(given) < 2:
            raise ValueError(f"covariance has shape {given.shape}; expected a square matrix")
        _checks.require_memory(
            f"a covariance of {len(given)} rows", 96.0 * given.size, "pass the snapshots instead"
        )
        values = _checks.complex_array("covariance", given, 2, "a square matrix")
        largest = np.abs(values).max()
        if largest == 0:
            raise ValueError("covariance is all zeros; expected some power")
        if given.dtype.kind != "c" and np.count_nonzero(given) > np.count_nonzero(given.diagonal()):
            raise RealSamplesError(REAL_SAMPLES.format("covariance"))
        asymmetry = np.abs(values - values.conj().T).max() / largest
        if asymmetry > _ASYMMETRY:
            raise ValueError(
                f"covariance is not Hermitian (it differs from its adjoint by {asymmetry:.2g} of "
                "its largest entry); expected the mean of y·yᴴ, with the conjugate"
            )
        values = (values + values.conj().T) / 2
        factor, rounding = square_root(values)
        if given.dtype == np.complex64:
            rounding = max(rounding, 2e-7 * float(np.linalg.norm(values)))
        if num_snapshots is not None:
            num_snapshots = _checks.count("num_snapshots", num_snapshots)
        self.__dict__.update(
            matrix=_checks.frozen(values),
            num_snapshots=num_snapshots,
            _factor=factor,
            _rounding=rounding,
        )

    def __getstate__(self) -> dict[str, Any]:
        # The matrix, now in double precision, no longer shows that it came in single.
        return {
            "matrix": self.matrix,
            "num_snapshots": self.num_snapshots,
            "rounding": self._rounding,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        Covariance.__init__(self, state["matrix"], state["num_snapshots"])
        rounding = state.get("rounding", state.get("_rounding", 0.0))
        self.__dict__["_rounding"] = max(self._rounding, rounding)

    def __repr__(self) -> str:
        return f"Covariance({len(self.matrix)} rows, num_snapshots={self.num_snapshots})"


def square_root(matrix: Complexes, name: str = "covariance") -> tuple[Complexes, float]:
    """F with F·Fᴴ = `matrix`, and the size of rounding error that its negative part betrays."""
    try:
        return np.linalg.cholesky(matrix), 0.0
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_NEGATIVITY * abs(values[-1]):
        raise ValueError(
            f"{name} is not positive semidefinite (its eigenvalues run from {values[0]:.3g} to "
            f"{values[-1]:.3g}); expected the mean of y·yᴴ, with its diagonal kept"
        )
    rounding = 2 * max(-float(values[0]), 0.0)
    kept = values > rounding
    factor = np.ascontiguousarray(vectors[:, kept] * np.sqrt(values[kept]))
    factor[matrix.diagonal() == 0] = 0
    return factor, rounding


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Subspace:
    """A signal subspace at the array, to use in many searches. `signal_subspace` makes one.

    Parameters
    ----------
    basis : (N, rank) complex array
        Columns that span it. They are made orthonormal if they are not.
    eigenvalues : (rank,) array, optional
        The data's power along each column, largest first.

    Examples
    --------
    >>> Subspace([[1j], [0], [0]]).rank
    1
    """

    basis: Complexes
    eigenvalues: Floats
    # The data behind the basis, so that a search loses nothing by starting from here.
    _observation: "Observation | None" = field(default=None)
    _num_sources: int | None = field(default=None)
    # What `signal_subspace` was given. A pickle holds this, and no private class.
    _arguments: dict[str, Any] | None = field(default=None)

    def __init__(self, basis: ArrayLike, eigenvalues: ArrayLike | None = None) -> None:
        columns = _checks.numbers("basis", basis)
        if columns.ndim != 2 or columns.shape[1] >= columns.shape[0]:
            raise ValueError(f"basis has shape {columns.shape}; expected (N, rank), rank below N")
        _checks.require_finite("basis", columns)
        columns = np.array(columns, dtype=np.complex128, order="C")
        rank = columns.shape[1]
        if rank and np.abs(columns.conj().T @ columns - np.eye(rank)).max() > 1e-13:
            if np.linalg.matrix_rank(columns) < rank:
                raise ValueError("basis has dependent columns; expected independent ones")
            columns = np.linalg.qr(columns)[0]
        powers = np.ones(rank) if eigenvalues is None else eigenvalues
        powers = _checks.real_array("eigenvalues", powers)
        if powers.ndim != 1 or len(powers) < rank or (powers[:rank] <= 0).any():
            raise ValueError(f"eigenvalues is {powers!r}; expected {rank} positive numbers")
        self.__dict__.update(basis=_checks.frozen(columns), eigenvalues=_checks.frozen(powers))

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    def __getstate__(self) -> dict[str, Any]:
        return {"basis": self.basis, "eigenvalues": self.eigenvalues, "arguments": self._arguments}

    def __setstate__(self, state: dict[str, Any]) -> None:
        import fastmusic

        is_old = state.get("_observation") is not None
        kept = _released.subspace_arguments(state) if is_old else state.get("arguments")
        if kept is not None:
            arguments = dict(kept)
            if "covariance" in arguments:
                arguments["data"] = Covariance.__new__(Covariance)
                arguments["data"].__setstate__(arguments.pop("covariance"))
            with doubts_unspoken():
                self.__dict__.update(vars(fastmusic.signal_subspace(**arguments)))
        Subspace.__init__(self, state["basis"], state["eigenvalues"])

    def __repr__(self) -> str:
        return f"Subspace({len(self.basis)} elements, rank {self.rank})"


def keep_arguments(subspace: Subspace, data: Any, **keywords: Any) -> None:
    """Give `subspace` copies of the checked arguments of `signal_subspace`, for its pickle."""
    noise = keywords["noise"]
    if noise is not None and not isinstance(noise, Covariance):
        keywords["noise"] = _checks.numbers("noise", noise).copy()
    if isinstance(data, Covariance | Subspace):
        keywords["data"] = data
    elif (samples := _checks.numbers("data", data)).size <= _MOST_KEPT * len(samples) ** 2:
        keywords["data"] = samples.copy()
    else:
        samples, count = np.asarray(samples, np.complex128), samples.shape[1]
        matrix = samples @ samples.conj().T / count
        keywords["covariance"] = {"matrix": matrix, "num_snapshots": count}
    subspace.__dict__["_arguments"] = keywords

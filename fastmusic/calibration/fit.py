"""The elements' gains g, by weighted subspace fitting to sources at given places.

The cost is Σ ‖Z − B·B⁺·Z‖² + ‖g − g₀‖² over the recordings, with B = G·diag(g)·A and Z the weighted
signal eigenvectors. The second term holds what the data does not fix at the nominal gains g₀. No
recording fixes a common factor, so g keeps the length of g₀.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, orth
from scipy.optimize import brentq

from .._types import Complexes, Floats

_MOST_STEPS = 50
# In units of log-likelihood.
_TOLERANCE = 0.01
# Of an eigenvector's entries, where the data shows no noise: small beside any error.
_LEAST_VARIANCE = 1e-10


class Exposure(NamedTuple):
    """What one recording says of the gains."""

    # G with the whitener: (rows, N), or its diagonal if there is no link.
    mixing: Complexes
    # A: (N, K), for elements of unit gain.
    steering: Complexes
    # The signal eigenvectors, and the variance that noise gives each one's entries.
    basis: Complexes
    variances: Floats
    live_rows: int
    # If not, the variances are zero, and the residual has to supply them.
    shows_noise: bool
    # How much of the residual's level each eigenvector takes: the same where that is model error,
    # and inversely as its power where it is noise.
    shares: Floats

    def variances_with(self, model_error: float) -> Floats:
        return self.variances + (model_error + _LEAST_VARIANCE) * self.shares

    def mixed(self, columns: Complexes) -> Complexes:
        return self.mixing[:, None] * columns if self.mixing.ndim == 1 else self.mixing @ columns

    def gram_outside(self, span: Complexes) -> Complexes:
        """Gᴴ·(I − Q·Qᴴ)·G, for Q = `span`."""
        back, mixing = self.carried_back(span), self.mixing
        gram = np.diag(np.abs(mixing) ** 2) if mixing.ndim == 1 else mixing.conj().T @ mixing
        return gram - back @ back.conj().T

    def carried_back(self, columns: Complexes) -> Complexes:
        adjoint = self.mixing.conj().T
        return adjoint[:, None] * columns if adjoint.ndim == 1 else adjoint @ columns

    def residual(self, gains: Complexes) -> Complexes:
        span = orth(self.mixed(gains[:, None] * self.steering))
        return self.basis - span @ (span.conj().T @ self.basis)


class GainFit(NamedTuple):
    gains: Complexes
    # The standard error of each.
    std: Floats
    # The complex numbers in the data beyond those that the fit takes.
    freedom: float
    # The largest share of an eigenvector that neither the sources nor the noise account for.
    misfit: float


def _misfits(exposures: Sequence[Exposure], gains: Complexes) -> Floats:
    return np.concatenate([np.linalg.norm(e.residual(gains), axis=0) ** 2 for e in exposures])


def _entry_variances(exposures: Sequence[Exposure], model_error: float) -> Floats:
    return np.concatenate([each.variances_with(model_error) for each in exposures])


def _like(gains: Complexes, nominal: Complexes) -> Complexes:
    """With the length and the mean phase of `nominal`."""
    turn = np.exp(1j * np.angle(np.vdot(gains, nominal)))
    return gains * turn * np.linalg.norm(nominal) / np.linalg.norm(gains)


def _least_eigenvector(exposures: Sequence[Exposure]) -> Complexes:
    """The gains that put the most of each response in the signal subspace: a start from nothing."""
    outside, whole = np.zeros((2, *[len(exposures[0].steering)] * 2), complex)
    for each in exposures:
        waves = each.steering.conj() @ each.steering.T
        outside += each.gram_outside(each.basis) * waves
        whole += each.gram_outside(each.basis[:, :0]) * waves
    loading = 1e-6 * np.trace(whole).real / len(waves) * np.eye(len(waves))
    return eigh(outside + loading, whole + loading, subset_by_index=(0, 0))[1][:, 0]


def _normal_equations(
    exposures: Sequence[Exposure], gains: Complexes, model_error: float
) -> tuple[Complexes, Complexes]:
    """Kaufman's Hessian of the data's cost, and the pull on the gains."""
    hessian, pull = np.zeros((len(gains), len(gains)), complex), np.zeros_like(gains)
    for each in exposures:
        responses = each.mixed(gains[:, None] * each.steering)
        target = each.basis / np.sqrt(each.variances_with(model_error))
        amplitudes = np.linalg.lstsq(responses, target)[0]
        waves = each.steering @ amplitudes
        hessian += each.gram_outside(orth(responses)) * (waves.conj() @ waves.T)
        pull += (waves.conj() * each.carried_back(target - responses @ amplitudes)).sum(axis=1)
    return hessian, pull


def _descended(
    exposures: Sequence[Exposure], gains: Complexes, nominal: Complexes, model_error: float
) -> tuple[float, Complexes]:
    """Levenberg-Marquardt from `gains`: the cost, and where it ends."""
    weights = 1 / _entry_variances(exposures, model_error)

    def cost_of(trial: Complexes) -> float:
        return float(weights @ _misfits(exposures, trial) + np.linalg.norm(trial - nominal) ** 2)

    cost, damping = cost_of(gains), 0.0
    for _ in range(_MOST_STEPS):
        hessian, pull = _normal_equations(exposures, gains, model_error)
        pull += nominal - gains
        pull -= gains * np.vdot(gains, pull) / np.vdot(gains, gains)
        step = np.linalg.solve(hessian + (1 + damping) * np.eye(len(gains)), pull)
        if np.vdot(pull, step).real < _TOLERANCE:
            break
        moved = _like(gains + step, nominal)
        if (lower := cost_of(moved)) < cost:
            gains, cost, damping = moved, lower, damping / 10
        else:
            damping = max(10 * damping, 1e-3 * hessian.trace().real / len(gains))
    return cost, gains


def _model_error(exposures: Sequence[Exposure], misfits: Floats, freedom: float) -> float:
    """The further variance that brings χ² down to its freedom."""

    def excess(log_variance: float) -> float:
        return (misfits / _entry_variances(exposures, np.exp(log_variance))).sum() - freedom

    return float(np.exp(brentq(excess, -60, 20))) if freedom >= 1 and excess(-60) > 0 else 0.0


def _variances(exposures: Sequence[Exposure], gains: Complexes, model_error: float) -> Floats:
    hessian = _normal_equations(exposures, gains, model_error)[0]
    return np.linalg.inv(hessian + np.eye(len(gains))).diagonal().real


def fit_gains(exposures: Sequence[Exposure], nominal: Complexes) -> GainFit:
    """`nominal` has unit mean power."""
    least = min((e.shares.min() for e in exposures if not e.shows_noise), default=1.0)
    exposures = [e if e.shows_noise else e._replace(shares=e.shares / least) for e in exposures]
    spare = np.concatenate(
        [np.full(len(e.variances), e.live_rows - e.steering.shape[1]) for e in exposures]
    )
    starts = nominal, _like(_least_eigenvector(exposures), nominal)
    fits = [_descended(exposures, start, nominal, 0.0) for start in starts]
    gains = min(fits, key=lambda fit: fit[0])[1]
    # The fit takes one number for each direction in which the data outweighs g₀.
    freedom = spare.sum() - (1 - _variances(exposures, gains, 0.0)).sum()
    model_error = _model_error(exposures, _misfits(exposures, gains), freedom)
    gains = _descended(exposures, gains, nominal, model_error)[1]
    variance = _variances(exposures, gains, model_error)
    # The common factor is not an error.
    variance = variance - np.abs(gains) ** 2 / np.vdot(gains, gains).real
    misfit = (_misfits(exposures, gains) - spare * _entry_variances(exposures, 0.0)).max()
    return GainFit(gains, np.sqrt(variance.clip(0)), float(freedom), float(misfit))

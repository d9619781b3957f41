"""An imperfect array behind a link.

The faults of its elements pass through the link as a source does, and its line of sight gathers
them into a few directions. There they would pass for sources and pull on the true ones. So the
rows are mixed anew until the faults are nearly white, as the tests and error bars assume.
"""

import numpy as np

from .._types import Complexes, Floats
from ..kernels.refine import Fit
from .fitter import Fitter
from .stage import Evening, Receiver
from .strong import FALSE_ALARM, Explainer, Strong

# The faults' power over the noise's that the mixing assumes. More would amplify the noise as
# least squares does.
_FAULTS_OVER_NOISE = 10.0
_LEVELS_TRIED = np.append(0, np.geomspace(1e-2, 1e2, 9))


def _even_out(axes: Complexes, powers: Floats, columns: Complexes) -> Complexes:
    shrink = 1 - (1 + _FAULTS_OVER_NOISE * powers) ** -0.5
    return columns - axes @ (shrink[:, None] * (axes.conj().T @ columns))


def _evening_of(receiver: Receiver) -> Evening:
    if not receiver.evenings:
        manifold = receiver.manifold
        axes, values, _ = np.linalg.svd(manifold.mixing * manifold.gains, full_matrices=False)
        powers = len(axes) * values**2 / (values @ values)
        mixing = _even_out(axes, powers, manifold.mixing)
        even = Receiver(manifold._replace(mixing=mixing), mixing)
        receiver.evenings.append(Evening(axes, powers, even))
    return receiver.evenings[0]


def _evened(explainer: Explainer, evening: Evening) -> Explainer | None:
    """The same subspace in rows where the faults are nearly white, if there are enough rows."""
    faults = 1 - 1 / (1 + _FAULTS_OVER_NOISE * evening.powers)
    # How many independent numbers the faults amount to.
    rows = min(int(faults.sum() ** 2 / (faults @ faults)), explainer.rows)
    if rows < 3 * explainer.rank:
        return None
    basis, triangle = np.linalg.qr(_even_out(evening.axes, evening.powers, explainer.basis))
    noise_passed = 1 - faults.sum() / len(basis)
    leaks = noise_passed * explainer.leaks @ np.abs(np.linalg.inv(triangle)) ** 2
    fitter = Fitter(explainer.fitter.stage, evening.receiver)
    return Explainer(fitter, np.ascontiguousarray(basis), np.minimum(leaks, 0.95), rows, True)


def _log_likelihood(explainer: Explainer, evening: Evening, fit: Fit) -> float:
    """Of the eigenvectors, each with the mix of noise and faults that suits it best."""
    count = len(fit.rays)
    columns = np.hstack([explainer.fitter.responses(fit.rays), explainer.basis])
    along = evening.axes.conj().T @ columns
    plain, scores = columns.conj().T @ columns, []
    for level in _LEVELS_TRIED:
        faults = level * evening.powers
        gram = plain - along.conj().T * (faults / (1 + faults)) @ along
        amplitudes = np.linalg.lstsq(gram[:count, :count], gram[:count, count:])[0]
        left = (gram[count:, count:] - gram[count:, :count] @ amplitudes).diagonal().real
        scores.append(-explainer.rows * np.log(np.maximum(left, 1e-15)) - np.log1p(faults).sum())
    return float(np.max(scores, axis=0).sum())


def _beats_faults(explainer: Explainer, evening: Evening, fewer: Fit, more: Fit) -> bool:
    """Whether further sources account for the eigenvectors better than faults do."""
    added = len(more.rays) - len(fewer.rays)
    if added <= 0 or len(fewer.rays) == 0:
        return True
    low, high = (_log_likelihood(explainer, evening, fit) for fit in (fewer, more))
    return high - low > explainer.least_evidence(added, FALSE_ALARM)


def second_opinion(
    explainer: Explainer, first: Strong, wanted: int | None
) -> tuple[Explainer, Strong]:
    """The sources with faults allowed for, where these may have misled the `first` search."""
    fitter = explainer.fitter
    is_plain = first.is_exact and len(first.fit.rays) <= max(explainer.rank, wanted or 0)
    if not fitter.is_mixed or is_plain or first.is_other_wave:
        return explainer, first
    evening = _evening_of(fitter.receiver)
    if (even := _evened(explainer, evening)) is None:
        return explainer, first
    second = even.explain(even.fitter.first_guess(even.basis), wanted)
    if first.is_exact and _beats_faults(explainer, evening, second.fit, first.fit):
        return explainer, first
    if not first.is_exact and not second.is_shaky:
        # The first search may only have been caught in a local minimum.
        sharp = explainer.exact(fitter.refit(explainer.gentle, second.fit.rays))
        if sharp is not None:
            return explainer, Strong(sharp, explainer.sharp, True)
    return even, even.imperfect(second.fit) if second.is_exact else second

"""Each row's own noise power, estimated where it is so uneven that it would pass for sources."""

from dataclasses import replace

import numpy as np

from .._types import Floats
from ..kernels.algebra import adjoint_of, column_energies, first_columns, outside
from ..kernels.compile import helper
from ..thresholds import FEW, GAP, LOUD_ROW, ROUNDING
from .eigen import Eigen, can_iterate, decomposed, has_loud_row, iterated, leverages_of
from .observation import Observation, row_energies


@helper
def _row_noise(eigen: Eigen, rank: int) -> tuple[Floats, Floats]:
    """Each row's noise power beside the first `rank` eigenvectors, and its leverage in them."""
    basis = first_columns(eigen.vectors, min(rank, len(eigen.values) - 1))
    rest = column_energies(adjoint_of(outside(basis, eigen.factor)))
    leverage = column_energies(adjoint_of(basis))
    # The eigenvectors took their share of the noise with them.
    return rest + rest.sum() / (eigen.rows - basis.shape[1]) * leverage, leverage


def _factor_analysis(observation: Observation, count: int) -> Floats:
    """Each row's noise power, up to a common factor, after two rounds."""
    noise = row_energies(observation.factor)
    for _ in range(2):
        scaled = observation.whitened(noise, observation.live)
        assert scaled.whitener is not None
        eigen = decomposed(scaled.sample, 0)
        # A faint eigenvector can be one row's noise, and taking it out would amplify that row.
        clear = np.count_nonzero(eigen.values[: max(eigen.rank, count)] > GAP * eigen.noise)
        noise, leverage = _row_noise(eigen, int(clear))
        # So is an eigenvector that lives on one row.
        noise = np.where(leverage > LOUD_ROW, row_energies(scaled.factor), noise)
        noise *= scaled.whitener.backward**2
        # A nearly silent row is more likely broken than good, and must not be amplified.
        noise = np.maximum(noise, np.median(noise[observation.live]) / 4)
    return noise


@helper
def _is_too_small(eigen: Eigen) -> bool:
    """A few rows cannot part a source's power from their own noise, unless all are faint."""
    return len(eigen.values) < FEW and (eigen.firm > 0 or len(eigen.values) < eigen.rows)


@helper
def _num_factors(eigen: Eigen, num_sources: int) -> int:
    return min(max(eigen.rank, num_sources, 1), len(eigen.values) - 1)


@helper
def is_uneven(eigen: Eigen, num_sources: int) -> bool:
    """Whether the rows' noise differs by more than chance, and enough to tilt an eigenvector."""
    if _is_too_small(eigen):
        return False
    count = _num_factors(eigen, num_sources)
    noise = _row_noise(eigen, count)[0]
    highest, mean = noise.max(), noise.sum() / eigen.rows
    is_dead = noise <= ROUNDING * highest
    variance = ((noise - mean) ** 2 * ~is_dead).sum() / eigen.rows
    chance = 1 / max(eigen.snapshots - count, 1) if eigen.given_snapshots else 0.0
    spread = highest - (noise + highest * is_dead).min()
    return variance > 1.5**2 * chance * mean**2 and spread > 0.02 * eigen.values[count - 1]


def _without_unrelated_row(
    observation: Observation, eigen: Eigen, count: int
) -> tuple[Observation, Eigen]:
    """On a few elements, a channel that shares no signal with the others is left out, and named."""
    is_small = observation.link is None and count + 1 < eigen.rows < FEW
    if not (is_small and eigen.firm > 1 and has_loud_row(eigen)):
        return observation, eigen
    live = observation.live.copy()
    live[leverages_of(eigen).argmax()] = False
    sound = replace(observation.whitened(None, live), doubts=(*observation.doubts, "faulty_rows"))
    return sound, decomposed(sound.sample, count)


def analysed(
    observation: Observation, num_sources: int | None, may_iterate: bool = True
) -> tuple[Observation, Eigen]:
    """The eigendecomposition, after the rows' noise is evened out if it has to be."""
    sample, count = observation.sample, num_sources or 0
    if may_iterate and can_iterate(sample, count):
        eigen, is_enough = iterated(sample, count)
        if is_enough and (observation.noise_is_known or not has_loud_row(eigen)):
            return observation, eigen
    eigen = decomposed(sample, count)
    if observation.noise_is_known:
        return observation, eigen
    if _is_too_small(eigen):
        return _without_unrelated_row(observation, eigen, count)
    if not (has_loud_row(eigen) or is_uneven(eigen, count)):
        return observation, eigen
    noise = _factor_analysis(observation, _num_factors(eigen, count))
    evened = observation.whitened(noise, observation.live)
    return evened, decomposed(evened.sample, count)


def mean_noise(given: Observation, evened: Observation, eigen: Eigen) -> float:
    """The rows were evened out by an estimate, whose mean may differ from the noise's own."""
    if evened is given or evened.whitener is None or eigen.remainder == 0:
        return 1.0
    basis = eigen.vectors[:, : eigen.firm]
    rest = evened.factor - basis @ (basis.conj().T @ evened.factor)
    return float(np.linalg.norm(evened.whitener.undo(rest)) / np.linalg.norm(rest)) ** 2

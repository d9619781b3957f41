"""What the residual says of a fit: the doubts that need the data, as bits of one number."""

import numpy as np

from .._types import Complexes
from ..kernels.algebra import (
    adjoint_of,
    column_energies,
    cross,
    energy,
    first_columns,
    outside,
    scaled,
    span_of,
)
from ..kernels.compile import helper
from ..thresholds import (
    CLIFF,
    CROWDED_ROWS,
    FALSE_ALARM,
    FALSE_HINT,
    FEW,
    FIRM,
    GAP,
    LEAST_EXPLAINED,
    LEAST_MODEL_ERROR,
    LEAST_OF_ANY,
)
from .fit import log_ratio, wave_energies
from .views import Search, View, leaves_only_noise, misfits, remainder_left

DOUBT_NAMES = (
    "weak_source",
    "uncertain_count",
    "unexplained",
    "faulty_rows",
    "ambiguous",
    "direct_path",
    "moving_source",
    "impulses",
    "extended_source",
)
_NUM_DOUBTS = len(DOUBT_NAMES)
WEAK_SOURCE, UNCERTAIN_COUNT, UNEXPLAINED, FAULTY_ROWS = (1 << bit for bit in range(4))
AMBIGUOUS, DIRECT_PATH, MOVING_SOURCE = (1 << bit for bit in range(4, 7))
IMPULSES, EXTENDED_SOURCE = (1 << bit for bit in range(7, _NUM_DOUBTS))


@helper
def signal_rank(view: View, span: Complexes) -> int:
    """The rank without the last eigenvectors, if they are unexplained and far below the others."""
    left, values = misfits(view, span), view.eigen.values
    explained = len(left)
    while explained > 1 and left[explained - 1] > 1 - LEAST_OF_ANY:
        explained -= 1
    rank = explained
    while rank < len(left) and CLIFF * values[rank] > values[explained - 1]:
        rank += 1
    return rank


@helper
def is_unexplained(view: View, span: Complexes) -> bool:
    """Whether the sources explain too little of what the noise leaves them to explain."""
    rank = signal_rank(view, span)
    if rank == 0:
        return span.shape[1] == 0 and view.eigen.background > 0
    shares = (1 - misfits(view, span)[:rank]) / (1 - view.leaks[:rank])
    return shares.sum() < rank * LEAST_EXPLAINED or shares.min() < LEAST_OF_ANY


@helper
def has_spare_eigenvector(view: View, span: Complexes) -> bool:
    """Whether one without a source stands above white noise, and above the least model error."""
    rank, values = signal_rank(view, span), view.eigen.values
    is_spare = 0 < rank < len(view.leaks) and view.eigen.background == 0
    return is_spare and values[rank] > LEAST_MODEL_ERROR**2 * values[rank - 1]


@helper
def has_much_left(view: View, span: Complexes) -> bool:
    """Whether so much is left that a further source could account for it."""
    if len(view.leaks):
        return (misfits(view, span) - view.leaks)[: signal_rank(view, span)].max() > LEAST_OF_ANY
    return view.eigen.snapshots < FEW and remainder_left(view, span) > LEAST_OF_ANY * view.remainder


@helper
def has_faulty_rows(view: View, span: Complexes) -> bool:
    """Whether most of the misfit sits in a few rows, and is near the signal's size there."""
    basis = first_columns(view.basis, signal_rank(view, span))
    misfit, signal = column_energies(adjoint_of(outside(span, basis))), energy(basis) / view.rows
    # The geometric mean of the live rows is as robust as their median, and needs no sorting.
    usual = np.exp(np.log(misfit + (misfit == 0)).sum() / view.rows)
    # Of Gaussian errors it is exp(−γ) times the mean, and a row passes x means once in exp(x).
    most = usual * np.exp(np.euler_gamma) * np.log(view.rows / FALSE_HINT)
    return 2 * (misfit * (misfit > max(most, signal / CLIFF))).sum() > misfit.sum()


@helper
def has_direct_path(view: View, span: Complexes) -> bool:
    """Whether the residual holds a part that no configuration of the surface changes."""
    mixing, eigen = view.sensor.manifold.mixing, view.eigen
    antennas, length = len(mixing.channel), len(mixing.configurations)
    if length < 3 or (len(view.leaks) == 0 and eigen.snapshots >= FEW):
        return False
    rest = outside(span, view.basis if len(view.leaks) else eigen.factor)
    ones = np.zeros((length, 1), np.complex128) + 1
    sums = cross(rest.reshape(length, antennas * rest.shape[1]), ones)
    share = energy(sums) / length / (energy(rest) + 1e-300)
    gain = -np.log(max(1 - share, 1e-300)) * (view.rows - antennas - span.shape[1])
    # Half of the residual or more: a link's line of sight gathers model error there too.
    return 2 * share > 1 + 1 / length and log_ratio(gain, float(antennas)) > -np.log(FALSE_ALARM)


@helper
def doubts_in(view: View, responses: Complexes, is_count_given: bool) -> int:
    span, doubts = span_of(responses), 0
    is_exact = leaves_only_noise(view, span)
    if is_unexplained(view, span) and not (is_exact and len(view.leaks)):
        doubts |= UNEXPLAINED
    elif not is_exact and has_faulty_rows(view, span):
        doubts |= FAULTY_ROWS
    elif not is_exact and has_spare_eigenvector(view, span):
        # With a source for each eigenvector, a spare one shows that a source is misplaced.
        doubts |= UNEXPLAINED * (span.shape[1] >= len(view.leaks))
        doubts |= UNCERTAIN_COUNT * (not is_count_given)
    if (doubts or len(view.leaks) == 0) and has_direct_path(view, span):
        doubts |= DIRECT_PATH
    return doubts


@helper
def stands_clear(view: View, responses: Complexes, margin: float) -> bool:
    """Whether there are sources, and each holds `margin` times the background's top eigenvalue."""
    if responses.shape[1] == 0 or len(view.leaks) == 0:
        return False
    vectors = scaled(view.basis, np.sqrt(view.eigen.values[: len(view.leaks)]))
    return wave_energies(vectors, responses).min() > margin * view.eigen.background


@helper
def _has_step_in_background(view: View) -> bool:
    """Whether its top eigenvalue stands firm above the rest, and above the least model error.

    On a few rows, that is all that a further source shows of itself. On many it would leave a gap.
    """
    rank, values = len(view.leaks), view.eigen.values
    if rank + 1 >= len(values) or view.rows >= CROWDED_ROWS * (rank + 1):
        return False
    return values[rank] > max(FIRM * values[rank + 1], LEAST_MODEL_ERROR**2 * values[rank - 1])


@helper
def _doubts_above_background(view: View, responses: Complexes, is_count_given: bool) -> int:
    if responses.shape[1] == 0 or view.eigen.background == 0:
        return 0
    if is_count_given:
        return WEAK_SOURCE * (len(view.leaks) > 0 and not stands_clear(view, responses, GAP))
    is_clear = stands_clear(view, responses, CLIFF) and not _has_step_in_background(view)
    return UNCERTAIN_COUNT * (not is_clear)


@helper
def doubts_in_most_views(search: Search, responses: list[Complexes], is_plain: bool) -> int:
    """If `is_plain`, each eigenvector is known to have its source, and to hold nothing else."""
    votes, doubts, is_count_given = np.zeros(_NUM_DOUBTS), 0, search.num_sources > 0
    for v in range(len(responses)):
        seen = _doubts_above_background(search.views[v], responses[v], is_count_given)
        seen |= 0 if is_plain else doubts_in(search.views[v], responses[v], is_count_given)
        for bit in range(_NUM_DOUBTS):
            votes[bit] += seen >> bit & 1
    for bit in range(_NUM_DOUBTS):
        doubts |= (2 * votes[bit] > len(responses)) << bit
    return doubts

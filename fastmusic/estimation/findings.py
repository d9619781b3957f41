"""From the selected sources to all that is known of them: errors, powers, echoes and doubts."""

from typing import Any, NamedTuple

import numpy as np

from .._types import Complexes, Floats
from ..kernels.algebra import (
    column_energies,
    column_products,
    cross,
    energy,
    first_columns,
    outside,
    scaled,
    span_of,
    times,
)
from ..kernels.compile import helper
from ..kernels.manifold import at_elements, carried_back
from ..kernels.newton import ray_covariances
from ..kernels.refine import Fit
from ..thresholds import (
    CLIFF,
    FALSE_ALARM,
    GAP,
    NEAR_LIMIT,
    NEAR_STEADY_LIMIT,
    SMOOTH_ERROR_ELEMENTS,
)
from .detection import SOURCE, dual_basis, evidence_of, threshold, verdict_on
from .diagnostics import (
    AMBIGUOUS,
    DOUBT_NAMES,
    UNCERTAIN_COUNT,
    WEAK_SOURCE,
    doubts_in,
    signal_rank,
    stands_clear,
)
from .elimination import Selection
from .fit import at_music_peaks, fit_to, is_exact, responses_at, targets_of, unit_columns
from .insertion import completed
from .log import log_verdict
from .rivals import against_rivals
from .views import (
    Search,
    View,
    has_few_snapshots,
    misfits,
    rank_of,
    remainder_freedom,
    remainder_left,
    remainder_signals,
    signal_only,
)

_NUM_DOUBTS = len(DOUBT_NAMES)


class Findings(NamedTuple):
    """One trial's results, in the search's frame; or a stack of them."""

    rays: Any
    covariance: Any
    # The variance of each row's error, over that of the source's signal there.
    relative_error: Any
    # In the units of the factor: `power` and `noise` still lack the observation's scale.
    power: Any
    fit: Any
    # (K, K): the coherence of each two signals.
    signal_coherence: Any
    explained: Any
    noise: Any
    # The degrees of freedom behind the level of the errors; infinite if it is the noise's.
    freedom: Any
    # How many times the standard error a smooth model error could move an estimate.
    slack: Any
    doubts: Any


@helper
def _phase_share(view: View, fit_rays: Floats, responses: Complexes, target: Complexes) -> float:
    """The share of the elements' errors that lies in their phases; a half if they are circular."""
    manifold = view.sensor.manifold
    amplitudes = cross(dual_basis(responses), target)
    waves = times(at_elements(manifold, fit_rays, False), amplitudes)
    rest = carried_back(manifold.mixing, outside(span_of(responses), target))
    errors = column_products(waves.T.copy(), rest.T.copy())
    return (errors.imag**2).sum() / ((np.abs(errors) ** 2).sum() + 1e-300)


@helper
def _with_errors(
    search: Search, fit: Fit, is_clean: bool, is_final: bool
) -> tuple[Fit, Floats, Floats, float]:
    """The last fit, its covariances and relative errors, and their degrees of freedom.

    Only the phase part of model error moves an estimate, and a source's place and common phase
    have taken four real numbers from it.
    """
    count, is_short = len(fit.rays), has_few_snapshots(search)
    targets = targets_of(search, fit.responses, is_clean)
    freedom, inflation, signal = 0.0, 0.0, np.zeros(count)
    for v in range(len(targets)):
        view, responses, columns = search.views[v], fit.responses[v], targets[v].shape[1]
        spare = max(view.rows - count * (1 + 1.5 / max(columns, 1)), 0.25)
        if is_short or view.eigen.background > 0:
            levels = column_energies(outside(span_of(responses), targets[v])) / spare
            targets[v] = scaled(targets[v], 1 / np.sqrt(np.maximum(levels, 1.0)))
        phases = max(view.rows - count * (1 + 3 / max(columns, 1)), 1.0)
        if is_clean:
            freedom += 2 * spare * columns if is_short and not len(view.leaks) else np.inf
            inflation += 1 / len(targets)
        else:
            share = _phase_share(view, fit.rays, responses, targets[v])
            freedom += phases
            # The phases hold at least the noise's share of the errors.
            least = (
                (view.leaks / misfits(view, span_of(responses))).max() if len(view.leaks) else 1.0
            )
            inflation += max(2 * spare * share / phases, min(least, 1.0)) / len(targets)
        amplitudes = cross(targets[v], dual_basis(responses))
        signal += column_energies(amplitudes) * column_energies(responses) / view.rows
    if search.views[0].eigen.background > 0 and 1 < count == rank_of(search):
        fit = fit_to(search, targets, fit.rays, 10)
        fit = fit_to(search, targets, at_music_peaks(search, fit), 0)
    elif not is_final or is_short:
        fit = fit_to(search, targets, fit.rays, 10)
    dimensions = search.views[0].sensor.manifold.dimensions
    covariance = inflation * ray_covariances(fit.system, fit.rays, dimensions)
    return fit, covariance, inflation * len(targets) / (signal + 1e-300), freedom


@helper
def _source_covariance(view: View, responses: Complexes) -> tuple[Complexes, float]:
    """B⁺·(R − σ²I)·B⁺ᴴ, and σ²."""
    eigen, duals, rank = view.eigen, dual_basis(responses), len(view.leaks)
    noise = eigen.noise
    if view.remainder > 0 and eigen.background == 0:
        variance = remainder_left(view, span_of(responses)) / remainder_freedom(
            view, duals.shape[1]
        )
        noise = variance * eigen.snapshots
    strong = scaled(cross(duals, view.basis), np.sqrt(np.maximum(eigen.values[:rank] - noise, 0)))
    covariance = times(strong, strong.conj().T.copy())
    if view.remainder > 0:
        signals, probes = remainder_signals(view, duals), outside(view.firm_vectors, duals)
        covariance += cross(signals, signals) - noise * cross(probes, probes)
    return covariance, noise


@helper
def _is_count_open(search: Search, fit: Fit) -> bool:
    """Whether a source is so near the limit of detection that others may have fallen short of it.

    In few snapshots a source can fade, which makes that likelier.
    """
    is_short, eigen = has_few_snapshots(search), search.views[0].eigen
    # Above a background, the limit is known only if the number of snapshots is.
    if len(fit.rays) == 0 or (eigen.background > 0 and not eigen.has_snapshots):
        return is_short
    evidence, margin = evidence_of(search, fit), NEAR_LIMIT if is_short else NEAR_STEADY_LIMIT
    weakest = np.maximum(evidence.signal, evidence.remainder).min()
    return weakest < margin * threshold(search, FALSE_ALARM)


@helper
def findings_of(search: Search, plain: Search, selection: Selection) -> Findings:
    """`plain` has the same views as `search`, but with no model error whitened."""
    fit = completed(search, selection.fit)
    count, is_clean = len(fit.rays), selection.is_plain or is_exact(search, fit)
    is_plain = is_clean and 0 < count == rank_of(search) == len(selection.fit.rays)
    is_final = selection.is_plain and is_plain and selection.is_unrivalled
    if is_plain:
        search, plain = signal_only(search), signal_only(plain)
    is_weak = selection.is_weak
    if count > len(selection.fit.rays):
        evidence = evidence_of(search, fit)
        for k in range(count):
            verdict = verdict_on(search, fit, evidence, k, is_clean)
            log_verdict(search, "completion", fit, evidence, k, verdict)
            is_weak |= verdict != SOURCE
    doubts = WEAK_SOURCE * is_weak
    if count and not (selection.is_unrivalled and count == len(selection.fit.rays)):
        fit, is_tied = against_rivals(search, fit)
        doubts, is_clean = doubts | AMBIGUOUS * is_tied, is_exact(search, fit)
    is_white = search.views[0].eigen.background == 0
    if not search.num_sources and (
        (selection.may_be_more and is_white) or _is_count_open(search, fit)
    ):
        doubts |= UNCERTAIN_COUNT
    fit, covariance, relative_error, freedom = _with_errors(search, fit, is_clean, is_final)

    share, responses = 1 / len(plain.views), fit.responses
    if not selection.is_plain or len(plain.views) < len(search.views) or has_few_snapshots(search):
        responses = responses_at(plain, fit.rays)
    power, inside, explained, noise = np.zeros(count), np.zeros(count), 0.0, 0.0
    presence = np.zeros(count)
    repeated, scale, votes = (
        np.zeros((count, count)),
        np.zeros((count, count)),
        np.zeros(_NUM_DOUBTS),
    )
    for v in range(len(responses)):
        view, span = plain.views[v], span_of(responses[v])
        sources, floor = _source_covariance(view, responses[v])
        powers = np.array([max(sources[k, k].real, 0.0) for k in range(count)])
        power, noise = power + share * powers / view.sensor.gain, noise + share * floor
        repeated += np.abs(sources) ** 2 / floor**2
        scale += powers.reshape(count, 1) * powers / floor**2
        has_faint = view.eigen.firm < view.eigen.rank <= count
        rank = view.eigen.rank if has_faint else signal_rank(view, span)
        basis = first_columns(view.eigen.vectors, rank if rank else count)
        # A source's fit is that of the views that hold its power.
        weights = powers / floor + 1e-100
        inside += weights * column_energies(cross(basis, unit_columns(responses[v])))
        presence += weights
        explained += share * energy(cross(basis, span)) / max(basis.shape[1], 1)
        seen = 0 if is_plain else doubts_in(view, responses[v], search.num_sources > 0)
        if count and view.eigen.background and search.num_sources and len(view.leaks):
            seen |= WEAK_SOURCE * (not stands_clear(view, responses[v], GAP))
        elif (
            count and view.eigen.background and view.eigen.has_snapshots and not search.num_sources
        ):
            seen |= UNCERTAIN_COUNT * (not stands_clear(view, responses[v], CLIFF))
        for bit in range(_NUM_DOUBTS):
            votes[bit] += share * (seen >> bit & 1)
    for bit in range(_NUM_DOUBTS):
        doubts |= (votes[bit] > 0.5) << bit
    rows = plain.views[0].rows
    slack = 1.0 if is_clean and is_white else np.sqrt(max(rows / SMOOTH_ERROR_ELEMENTS, 1.0))
    coherence = repeated / (scale + 1e-300)
    return Findings(
        fit.rays,
        covariance,
        relative_error,
        power,
        inside / presence,
        coherence,
        explained,
        noise,
        freedom,
        slack,
        doubts,
    )

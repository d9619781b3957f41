"""The decoupled search's first half: from a subspace to a spectrum of direction alone."""

from typing import Any

import numpy as np
from numba import prange

from .compile import helper, inlined, kernel, serial
from .interpolate import LEAST_NULL
from .simd import (
    at_least,
    at_most,
    cos_sin,
    fill,
    item,
    lanes_of,
    load,
    scratch,
    store,
    store_first,
)

_MOST_PASSES = 25
# Of the strongest eigenvalue over the weakest, which multiplies the rounding errors.
_MOST_SPREAD = 100


@serial
def smoothed_antidiagonal(factor: Any, gains: Any, sub_columns: int, sub_rows: int) -> Any:
    """Every sub-array of the anti-diagonal of F·Fᴴ, as a column of a (D, J) matrix S.

    F is (N, any), and is divided by the (rows, columns) `gains` first. Opposite elements share the
    wavefront's curvature, which cancels; the direction's phase doubles. S·Sᴴ / J is the spatially
    smoothed covariance.
    """
    size, (rows, columns) = len(factor), gains.shape
    values = np.zeros(size, np.complex128)
    for n in range(size):
        other, total = size - 1 - n, 0j
        for j in range(factor.shape[1]):
            total += factor[n, j] * factor[other, j].conjugate()
        gain = gains.flat[n].conjugate() * gains.flat[other]
        if gain != 0:
            values[n] = total * gain * (1 / (gain.real**2 + gain.imag**2))
    across, down = columns - sub_columns + 1, rows - sub_rows + 1
    out = np.empty((sub_rows * sub_columns, down * across), np.complex128)
    for row in range(sub_rows):
        for column in range(sub_columns):
            for i in range(down):
                for j in range(across):
                    value = values[(row + i) * columns + column + j]
                    out[row * sub_columns + column, i * across + j] = value
    return out


@helper
def _dot(left: Any, row: int, right: Any, other: int) -> complex:
    """leftᴴ·right, for one row of each."""
    total = 0j
    for n in range(left.shape[1]):
        total += left[row, n].conjugate() * right[other, n]
    return total


@helper
def _combine(left: Any, row: int, keep: float, right: Any, other: int, scale: complex) -> None:
    """left = keep·left − scale·right, for one row of each."""
    for n in range(left.shape[1]):
        left[row, n] = keep * left[row, n] - scale * right[other, n]


@serial
def leading_turn(gram: Any, rank: int) -> Any:
    """T, (rank, J), such that S·Tᵀ is an orthonormal basis of S's leading singular vectors.

    `gram` is SᴴS. Orthogonal iteration finds T unless those vectors differ much in strength, or
    do not stand clear of the rest. Then no row is returned.
    """
    size, trace = len(gram), 0.0
    last, turn = np.zeros((rank, size), np.complex128), np.zeros((rank, size), np.complex128)
    images = np.zeros((rank, size), np.complex128)
    for n in range(size):
        trace += gram[n, n].real
        for k in range(rank):
            # A fixed start without a pattern.
            images[k, n] = np.sin((1.0 + k * size + n) ** 2)
    for done in range(_MOST_PASSES):
        last, turn, images = turn, images, last
        change = length = 0.0
        for k in range(rank):
            for n in range(size):
                total = 0j
                for j in range(size):
                    total += gram[n, j] * turn[k, j]
                images[k, n] = total
            for earlier in range(k):
                overlap = _dot(images, earlier, turn, k)
                _combine(turn, k, 1.0, turn, earlier, overlap)
                _combine(images, k, 1.0, images, earlier, overlap)
            scale = 1 / np.sqrt(_dot(turn, k, images, k).real)
            _combine(turn, k, scale, turn, k, 0j)
            _combine(images, k, scale, images, k, 0j)
        for k in range(rank):
            for other in range(rank):
                _combine(last, k, 1.0, turn, other, _dot(images, other, last, k))
            # What the last span has outside this one, and the sum of the inverse eigenvalues.
            change += _dot(last, k, last, k).real
            length += _dot(turn, k, turn, k).real
        if done and change < 1e-24 * length:
            return turn[: rank if length * trace < _MOST_SPREAD * rank**2 else 0]
    return turn[:0]


@inlined
def _pair(values: Any, index: int) -> tuple[Any, Any]:
    """Complex vector number `index`: its real parts, then its imaginary ones."""
    at = 2 * index * lanes_of(values)
    return load(values, at), load(values, at + lanes_of(values))


@inlined
def _set_pair(values: Any, index: int, real: Any, imag: Any) -> None:
    store(values, 2 * index * lanes_of(values), real)
    store(values, (2 * index + 1) * lanes_of(values), imag)


@inlined
def _add_product(total: Any, left: Any, right: Any) -> tuple[Any, Any, Any, Any]:
    """The four real products of left · conj(right), summed apart so that none waits on another."""
    return (
        total[0] + left[0] * right[0],
        total[1] + left[1] * right[1],
        total[2] + left[1] * right[0],
        total[3] + left[0] * right[1],
    )


@helper
def _fill_strip(basis: Any, sines: Any, turns: Any, start: int, out: Any) -> None:
    """`angle_spectrum`, for one vector of elevations."""
    (rows, columns, rank), lanes = basis.shape, lanes_of(turns)
    width, zero = columns * rank, fill(turns, 0.0)
    # The rows' phases, then the lags in their place; after those, each column's sum over the rows.
    first = max(rows, columns)
    work = scratch(2 * lanes * (first + width), turns)
    parts = np.empty(2 * basis.size, turns.dtype)
    for n in range(len(parts)):
        parts[n] = item(basis, n)
    for row in range(rows):
        cosine, sine = cos_sin(load(turns, turns.shape[1] + start) * row)
        _set_pair(work, row, cosine, sine)
    for n in range(width):
        total = zero, zero, zero, zero
        for row in range(rows):
            at = 2 * (row * width + n)
            total = _add_product(total, _pair(work, row), (item(parts, at), item(parts, at + 1)))
        _set_pair(work, first + n, total[0] + total[1], total[2] - total[3])
    # The share is Re Σ lags[l]·zˡ, where z is one column's step of phase.
    for lag in range(columns):
        total = zero, zero, zero, zero
        for n in range(first, first + width - lag * rank):
            total = _add_product(total, _pair(work, n + lag * rank), _pair(work, n))
        scale = (2 if lag else 1) / (rows * columns)
        _set_pair(work, lag, (total[0] + total[1]) * scale, (total[2] - total[3]) * scale)
    for line in range(len(sines)):
        cosine, sine = cos_sin(load(turns, start) * sines[line])
        # Clenshaw's recurrence, for the series of cosines and that of sines.
        twice, even, odd, last_even, last_odd = cosine + cosine, zero, zero, zero, zero
        for lag in range(columns - 1, 0, -1):
            real, imag = _pair(work, lag)
            even, last_even = (real - last_even) + twice * even, even
            odd, last_odd = (imag - last_odd) + twice * odd, odd
        share = load(work, 0) - last_even + cosine * even - sine * odd
        null = at_most(at_least(1.0 - share, LEAST_NULL), 1.0)
        store_first(out, line * out.shape[1] + start, out.shape[1] - start, 1.0 / null)


@kernel
def angle_spectrum(basis: Any, sines: Any, turns: Any, out: Any) -> None:
    """P = 1 / (1 − ‖Uᴴb‖²/‖b‖²), into `out`, (azimuths, elevations).

    `basis` is (sub-rows, sub-columns, K), and `turns` is (2, padded elevations). At point (a, e)
    the phase of b advances by sines[a]·turns[0, e] turns from column to column, and by turns[1, e]
    from row to row. The cost of a point does not depend on K or on the number of rows.
    """
    lanes = lanes_of(turns)
    for strip in prange((out.shape[1] + lanes - 1) // lanes):
        _fill_strip(basis, sines, turns, np.intp(strip) * lanes, out)

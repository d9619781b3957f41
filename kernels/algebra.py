"""Complex linear algebra for thin and small matrices, in complex128.

BLAS copies the large factor of a thin product, which costs more than the product, and LAPACK
adds seconds to the compile time. Neither can be trusted with threads inside a batch.
"""

from typing import Any

import numpy as np

from .compile import helper, inlined, serial
from .simd import (
    REGISTER_BYTES,
    fill,
    item,
    load_register,
    load_whole_register,
    store_first,
    times_j,
)

_LANES = REGISTER_BYTES // 8
# An adjoint is read across rows. This many at a time, the prefetcher can follow them all.
_ROWS_AT_ONCE = 32


@inlined
def _add_row(total: Any, left: Any, at: int, right: Any) -> tuple[Any, Any]:
    return total[0] + item(left, at) * right, total[1] + item(left, at + 1) * right


@inlined
def _put_row(out: Any, at: int, count: int, total: Any, sign: float) -> None:
    value = load_register(out, at, count) + total[0] + sign * times_j(total[1])
    store_first(out, at, count, value)


@serial
def multiply(left: Any, right: Any, adjoint: bool) -> Any:
    """left · right, or leftᴴ · right. Fastest when `right` has few columns."""
    depth, width = right.shape[0], 2 * right.shape[1]
    height = left.shape[1] if adjoint else left.shape[0]
    row_step, depth_step = (2, 2 * height) if adjoint else (2 * depth, 2)
    block, sign = (_ROWS_AT_ONCE, -1.0) if adjoint else (max(depth, 1), 1.0)
    out = np.zeros((height, right.shape[1]), np.complex128)
    # A whole register may run on into the next rows, whose lanes are never stored. Only the last
    # rows, where it would run past the array, need a masked load.
    unmasked = depth - ((_LANES - 1) // width + 1 if width % _LANES else 0)
    for begin in range(0, depth, block):
        end = min(begin + block, depth)
        middle = max(begin, min(end, unmasked))
        for row in range(0, height, 4):
            # Past the last row, the spare sums repeat it and are not stored.
            spare = height - 1 - row
            second, third = min(1, spare) * row_step, min(2, spare) * row_step
            fourth = min(3, spare) * row_step
            for column in range(0, width, _LANES):
                count = width - column
                zero = fill(load_register(right, column, count), 0.0)
                a = b = c = d = (zero, zero)
                for k in range(begin, middle):
                    values = load_whole_register(right, k * width + column)
                    at = row * row_step + k * depth_step
                    a = _add_row(a, left, at, values)
                    b = _add_row(b, left, at + second, values)
                    c = _add_row(c, left, at + third, values)
                    d = _add_row(d, left, at + fourth, values)
                for k in range(middle, end):
                    values = load_register(right, k * width + column, count)
                    at = row * row_step + k * depth_step
                    a = _add_row(a, left, at, values)
                    b = _add_row(b, left, at + second, values)
                    c = _add_row(c, left, at + third, values)
                    d = _add_row(d, left, at + fourth, values)
                at = row * width + column
                _put_row(out, at, count, a, sign)
                if spare > 0:
                    _put_row(out, at + width, count, b, sign)
                if spare > 1:
                    _put_row(out, at + 2 * width, count, c, sign)
                if spare > 2:
                    _put_row(out, at + 3 * width, count, d, sign)
    return out


@inlined
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@helper
def column_power(matrix: Any, column: int) -> float:
    total = 0.0
    for row in range(len(matrix)):
        total += squared(matrix[row, column])
    return total


@helper
def orthonormal(matrix: Any, width: int) -> Any:
    """An orthonormal basis of the first `width` columns, by Gram-Schmidt done twice.

    A column that adds nothing to those before it comes out as zeros.
    """
    size = len(matrix)
    out = np.zeros((size, width), np.complex128)
    column = np.zeros((size, 1), np.complex128)
    for j in range(width):
        for n in range(size):
            column[n, 0] = matrix[n, j]
        before = column_power(column, 0)
        for _ in range(2 if j else 0):
            inside = multiply(out, multiply(out, column, np.bool_(True)), np.bool_(False))
            for n in range(size):
                column[n, 0] -= inside[n, 0]
        after = column_power(column, 0)
        scale = 1 / np.sqrt(after) if after > 1e-28 * before else 0.0
        for n in range(size):
            out[n, j] = column[n, 0] * scale
    return out


@helper
def _rotate_columns(matrix: Any, p: int, q: int, cosine: float, sine: complex) -> None:
    for n in range(len(matrix)):
        first, second = matrix[n, p], matrix[n, q]
        matrix[n, p] = cosine * first - sine.conjugate() * second
        matrix[n, q] = sine * first + cosine * second


@helper
def diagonalize(matrix: Any) -> tuple[Any, Any]:
    """Eigenvalues, largest first, and eigenvectors of a Hermitian matrix, which is destroyed.

    Jacobi rotations keep a small eigenvalue's relative accuracy beside a large one.
    """
    size = len(matrix)
    vectors = np.zeros((size, size), np.complex128)
    for n in range(size):
        vectors[n, n] = 1
    for _ in range(30):
        settled = True
        for p in range(size):
            for q in range(p + 1, size):
                top, bottom, corner = matrix[p, p].real, matrix[q, q].real, matrix[p, q]
                if squared(corner) <= 1e-30 * abs(top * bottom):
                    continue
                settled = False
                gap = 0.5 * (bottom - top)
                slope = 1 / (gap + np.copysign(np.sqrt(gap * gap + squared(corner)), gap))
                cosine = 1 / np.sqrt(1 + slope * slope * squared(corner))
                _rotate_columns(matrix, p, q, cosine, corner * (slope * cosine))
                _rotate_columns(vectors, p, q, cosine, corner * (slope * cosine))
                for n in range(size):
                    matrix[p, n], matrix[q, n] = matrix[n, p].conjugate(), matrix[n, q].conjugate()
                matrix[p, p] = top - slope * squared(corner)
                matrix[q, q] = bottom + slope * squared(corner)
                matrix[p, q] = matrix[q, p] = 0
        if settled:
            break
    values = np.zeros(size)
    for p in range(size):
        values[p] = matrix[p, p].real
        q = p
        while q > 0 and values[q] > values[q - 1]:
            values[q], values[q - 1] = values[q - 1], values[q]
            for n in range(size):
                vectors[n, q], vectors[n, q - 1] = vectors[n, q - 1], vectors[n, q]
            q -= 1
    return values, vectors


@helper
def sweep(matrix: Any, pivots: int) -> bool:
    """Gauss-Jordan on the leading block of [[A, B], [C, D]], in place.

    It leaves [[A⁻¹, A⁻¹B], [−CA⁻¹, D − CA⁻¹B]]. A is Hermitian; false if it is nearly singular.
    """
    diagonal = np.zeros(pivots)
    for p in range(pivots):
        diagonal[p] = matrix[p, p].real
    for p in range(pivots):
        if not matrix[p, p].real > 1e-11 * diagonal[p]:
            return False
        inverse = 1 / matrix[p, p].real
        matrix[p, p] = 1
        for column in range(matrix.shape[1]):
            matrix[p, column] *= inverse
        for row in range(len(matrix)):
            if row != p:
                factor = matrix[row, p]
                matrix[row, p] = 0
                for column in range(matrix.shape[1]):
                    matrix[row, column] -= factor * matrix[p, column]
    return True

"""Complex linear algebra for thin and small matrices, in complex128.

BLAS copies the large factor of a thin product, which costs more than the product, and LAPACK
adds seconds to the compile time. So only Python calls them, and only on wide matrices.
"""

import weakref
from typing import Any

import numpy as np

from .compile import compiled_as, helper, inlined, serial
from .simd import (
    REGISTER_BYTES,
    fill,
    item,
    load_register,
    load_whole_register,
    store_first,
    times_j,
    total_of,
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
    if width == 0:
        return out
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


@serial
def column_energies(matrix: Any) -> Any:
    out = np.zeros(matrix.shape[1])
    for row in range(len(matrix)):
        for column in range(len(out)):
            out[column] += squared(matrix[row, column])
    return out


@serial
def column_products(left: Any, right: Any) -> Any:
    """The diagonal of leftᴴ · right."""
    out = np.zeros(left.shape[1], np.complex128)
    for row in range(len(left)):
        for column in range(len(out)):
            out[column] += left[row, column].conjugate() * right[row, column]
    return out


@serial
def scaled(matrix: Any, factors: Any) -> Any:
    """The first len(`factors`) columns, each times its real factor."""
    out = np.empty((len(matrix), len(factors)), np.complex128)
    for row in range(len(matrix)):
        for column in range(len(factors)):
            value = matrix[row, column]
            out[row, column] = complex(value.real * factors[column], value.imag * factors[column])
    return out


@serial
def columns_of(matrix: Any, start: int, stop: int) -> Any:
    """matrix[:, start:stop], contiguous."""
    out = np.empty((len(matrix), min(stop, matrix.shape[1]) - start), np.complex128)
    for row in range(len(matrix)):
        for column in range(out.shape[1]):
            out[row, column] = matrix[row, start + column]
    return out


@helper
def first_columns(matrix: Any, count: int) -> Any:
    return columns_of(matrix, np.intp(0), count)


@serial
def side_by_side(left: Any, right: Any) -> Any:
    out = np.empty((len(left), left.shape[1] + right.shape[1]), np.complex128)
    for row in range(len(left)):
        for column in range(left.shape[1]):
            out[row, column] = left[row, column]
        for column in range(right.shape[1]):
            out[row, left.shape[1] + column] = right[row, column]
    return out


@serial
def orthonormal(matrix: Any, width: int) -> Any:
    """An orthonormal basis of the first `width` columns, by Gram-Schmidt done twice.

    A column that adds nothing to those before it comes out as zeros.
    """
    size = len(matrix)
    # Each column lies along a row here, so that its sums run over whole registers.
    rows, out = np.zeros((width, size), np.complex128), np.empty((size, width), np.complex128)
    for j in range(width):
        for n in range(size):
            rows[j, n] = matrix[n, j]
        before = _inner(rows, j, j).real
        for _ in range(2):
            for i in range(j):
                _subtract(rows, j, i, _inner(rows, i, j))
        after = _inner(rows, j, j).real
        scale = 1 / np.sqrt(after) if after > 1e-26 * before else 0.0
        for n in range(size):
            out[n, j] = rows[j, n] = rows[j, n] * scale
    return out


@inlined
def _inner(rows: Any, first: int, second: int) -> complex:
    """conj(rows[first]) · rows[second]."""
    size = 2 * rows.shape[1]
    real = imag = fill(load_register(rows, 0, 1), 0.0)
    for at in range(0, size, _LANES):
        a = load_register(rows, first * size + at, size - at)
        b = load_register(rows, second * size + at, size - at)
        real, imag = real + a * b, imag + times_j(a) * b
    return complex(total_of(real), total_of(imag))


@inlined
def _subtract(rows: Any, row: int, other: int, factor: complex) -> None:
    """rows[row] −= factor · rows[other]."""
    size = 2 * rows.shape[1]
    for at in range(0, size, _LANES):
        a = load_register(rows, other * size + at, size - at)
        rest = load_register(rows, row * size + at, size - at) - factor.real * a
        store_first(rows, row * size + at, size - at, rest - factor.imag * times_j(a))


@helper
def _rotate_columns(matrix: Any, p: int, q: int, cosine: float, sine: complex) -> None:
    for n in range(len(matrix)):
        first, second = matrix[n, p], matrix[n, q]
        matrix[n, p] = cosine * first - sine.conjugate() * second
        matrix[n, q] = sine * first + cosine * second


@helper
def diagonalize(matrix: Any) -> tuple[Any, Any]:
    """Eigenvalues, largest first, and eigenvectors of a Hermitian matrix, which is destroyed."""
    values = np.zeros(len(matrix))
    return values, _jacobi(matrix, values)


@serial
def _jacobi(matrix: Any, values: Any) -> Any:
    """The eigenvectors; the eigenvalues go into `values`.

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
    for p in range(size):
        values[p] = matrix[p, p].real
        q = p
        while q > 0 and values[q] > values[q - 1]:
            values[q], values[q - 1] = values[q - 1], values[q]
            for n in range(size):
                vectors[n, q], vectors[n, q - 1] = vectors[n, q - 1], vectors[n, q]
            q -= 1
    return vectors


@serial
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
                _subtract(matrix, row, p, factor)
    return True


# With more columns than this on the right, BLAS is faster than `multiply`.
_THIN = 16
# Entries of a matrix from which single precision repays its conversions.
_LARGE = 2**15 + 1


def _multiplied(left: Any, right: Any, adjoint: bool) -> Any:
    return multiply(left, right, np.bool_(adjoint))


@compiled_as(_multiplied)
def product(left: Any, right: Any, adjoint: bool) -> Any:
    """left · right, or leftᴴ · right, by the fastest way for their shapes."""
    if right.shape[1] <= _THIN:
        return multiply(left, right, adjoint)
    if not adjoint:
        return left @ right
    return left.conj().T @ right if left.size < right.size else (left.T @ right.conj()).conj()


_singles: dict[int, Any] = {}


def _in_single_precision(matrix: Any) -> Any:
    """A copy that is kept for as long as `matrix` lives."""
    key = id(matrix)
    if key not in _singles:
        _singles[key] = matrix.astype(np.complex64)
        weakref.finalize(matrix, _singles.pop, key, None)
    return _singles[key]


@compiled_as(_multiplied)
def rough_product(left: Any, right: Any, adjoint: bool) -> Any:
    """`product` to single precision, for a `left` that never changes and entries near 1 in size."""
    if left.size < _LARGE:
        return product(left, right, adjoint)
    left, right = _in_single_precision(left), right.astype(np.complex64)
    if not adjoint:
        return (left @ right).astype(np.complex128)
    return np.conjugate(left.T @ np.conjugate(right, out=right), dtype=np.complex128)


@helper
def cross(left: Any, right: Any) -> Any:
    """leftᴴ · right."""
    return product(left, right, True)


@helper
def times(left: Any, right: Any) -> Any:
    return product(left, right, False)


@serial
def _take_from(matrix: Any, part: Any) -> None:
    """matrix − part, written over `part`."""
    for row in range(len(matrix)):
        for column in range(matrix.shape[1]):
            part[row, column] = matrix[row, column] - part[row, column]


@helper
def outside(basis: Any, matrix: Any) -> Any:
    """(I − Q·Qᴴ) · matrix, for an orthonormal `basis` Q."""
    if basis.shape[1] == 0:
        return matrix
    rest = times(basis, cross(basis, matrix))
    _take_from(matrix, rest)
    return rest


@serial
def energy(matrix: Any) -> float:
    """The squared Frobenius norm."""
    return _inner(matrix.reshape(1, matrix.size), 0, 0).real if matrix.size else 0.0


@helper
def span_of(matrix: Any) -> Any:
    return orthonormal(matrix, matrix.shape[1])


@serial
def inverse_of(matrix: Any, loading: Any) -> Any:
    """(matrix + diag(loading))⁻¹ of a Hermitian matrix, with more loading if it is singular."""
    size, extra = len(matrix), 0.0
    out = np.zeros((size, size), np.complex128)
    for _ in range(2):
        for p in range(size):
            for q in range(size):
                out[p, q] = matrix[p, q]
            out[p, p] += loading[p] + extra * (matrix[p, p].real + 1e-100)
        if sweep(out, size):
            break
        extra = 1e-9
    return out

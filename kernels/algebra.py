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
    lanes_of,
    load,
    load_register,
    load_whole_register,
    register_lanes,
    set_item,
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
    """left · right, or leftᴴ · right, both in either precision. Fastest for a thin `right`."""
    depth, width, lanes = right.shape[0], 2 * right.shape[1], register_lanes(right)
    height = left.shape[1] if adjoint else left.shape[0]
    row_step, depth_step = (2, 2 * height) if adjoint else (2 * depth, 2)
    block, sign = (_ROWS_AT_ONCE, -1.0) if adjoint else (max(depth, 1), 1.0)
    out = np.zeros((height, right.shape[1]), right.dtype)
    if width == 0:
        return out
    # A whole register may run on into the next rows, whose lanes are never stored. Only the last
    # rows, where it would run past the array, need a masked load.
    unmasked = depth - ((lanes - 1) // width + 1 if width % lanes else 0)
    for begin in range(0, depth, block):
        end = min(begin + block, depth)
        middle = max(begin, min(end, unmasked))
        for row in range(0, height, 4):
            # Past the last row, the spare sums repeat it and are not stored.
            spare = height - 1 - row
            second, third = min(1, spare) * row_step, min(2, spare) * row_step
            fourth = min(3, spare) * row_step
            for column in range(0, width, lanes):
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


@helper
def multiply_singles(left: Any, right: Any, adjoint: bool) -> Any:
    """`multiply` in single precision, where four columns fill only half of a register."""
    if adjoint and right.shape[1] <= 4:
        return adjoint_of(multiply(right, left, np.bool_(True)))
    return multiply(left, right, np.bool_(adjoint))


@helper
def power_of_two(size: float) -> float:
    """The one next below `size`, or 1 for 0. Scaling by it rounds nothing."""
    return 2.0 ** np.floor(np.log2(size)) if size > 0 else 1.0


@serial
def converted(matrix: Any, scale: float, like: Any) -> Any:
    """scale · matrix, in the precision of `like`."""
    out = np.empty(matrix.shape, like.dtype)
    for at in range(2 * matrix.size):
        set_item(out, at, scale * item(matrix, at))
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
def adjoint_of(matrix: Any) -> Any:
    out = np.empty((matrix.shape[1], len(matrix)), matrix.dtype)
    for row in range(len(out)):
        for column in range(len(matrix)):
            out[row, column] = matrix[column, row].conjugate()
    return out


@serial
def gram_of_rows(matrix: Any) -> Any:
    """matrix · matrixᴴ: one triangle, a few columns at a time, and then its mirror image."""
    rows = len(matrix)
    gram = np.zeros((rows, rows), matrix.dtype)
    for start in range(0, rows, 8):
        part = multiply(matrix[start:], adjoint_of(matrix[start : start + 8]), np.bool_(False))
        for i in range(len(part)):
            for j in range(part.shape[1]):
                gram[start + j, start + i] = part[i, j].conjugate()
                gram[start + i, start + j] = part[i, j]
    return gram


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
    """An orthonormal basis of the first `width` columns, by Gram-Schmidt.

    A column that loses most of its energy is projected twice. One that adds nothing to those
    before it comes out as zeros.
    """
    size = len(matrix)
    # Each column lies along a row here, so that its sums run over whole registers.
    rows, out = np.zeros((width, size), np.complex128), np.empty((size, width), np.complex128)
    for j in range(width):
        for n in range(size):
            rows[j, n] = matrix[n, j]
        before = after = _inner(rows, j, j).real
        for _ in range(2):
            for i in range(j):
                _subtract(rows, j, i, _inner(rows, i, j))
            after = _inner(rows, j, j).real
            if 2 * after > before:
                break
        scale = 1 / np.sqrt(after) if after > 1e-26 * before else 0.0
        for n in range(size):
            out[n, j] = rows[j, n] = rows[j, n] * scale
    return out


@inlined
def _inner(rows: Any, first: int, second: int) -> complex:
    """conj(rows[first]) · rows[second]."""
    size, step = 2 * rows.shape[1], lanes_of(rows)
    real = imag = fill(rows, 0.0)
    for at in range(0, size - size % step, step):
        a, b = load(rows, first * size + at), load(rows, second * size + at)
        real, imag = real + a * b, imag + times_j(a) * b
    total = complex(total_of(real), total_of(imag))
    for n in range((size - size % step) // 2, size // 2):
        total += rows[first, n].conjugate() * rows[second, n]
    return total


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


@helper
def solve_in_place(table: Any) -> bool:
    """Gaussian elimination of a real [A, b], which leaves A⁻¹b in the last column.

    A is symmetric, and only its upper triangle is read. False if it is nearly singular.
    """
    size = len(table)
    diagonal = np.zeros(size)
    for p in range(size):
        diagonal[p] = table[p, p]
    for p in range(size):
        if not table[p, p] > 1e-11 * diagonal[p]:
            return False
        for row in range(p + 1, size):
            factor, below, above = table[p, row] / table[p, p], table[row, row:], table[p, row:]
            for column in range(len(below)):
                below[column] -= factor * above[column]
    for p in range(size - 1, -1, -1):
        for column in range(p + 1, size):
            table[p, size] -= table[p, column] * table[column, size]
        table[p, size] /= table[p, p]
    return True


# With more columns than this on the right, or with one, BLAS is faster than `multiply`.
_THIN = 16
# Entries of a matrix from which single precision repays its conversions.
_LARGE = 2**15 + 1


def gram_of_columns(matrix: Any) -> Any:
    """matrixᴴ · matrix. As a real product with its own transpose, BLAS computes one triangle."""
    parts = matrix.view(matrix.real.dtype)
    products = parts.T @ parts
    gram = np.empty((matrix.shape[1],) * 2, matrix.dtype)
    np.add(products[::2, ::2], products[1::2, 1::2], out=gram.real)
    np.subtract(products[::2, 1::2], products[1::2, ::2], out=gram.imag)
    return gram


def _multiplied(left: Any, right: Any, adjoint: bool) -> Any:
    return multiply(left, right, np.bool_(adjoint))


@compiled_as(_multiplied)
def product(left: Any, right: Any, adjoint: bool) -> Any:
    """left · right, or leftᴴ · right, by the fastest way for their shapes."""
    if right.shape[1] <= _THIN and (right.shape[1] != 1 or left.size < _LARGE):
        return multiply(left, right, adjoint)
    if not adjoint:
        return left @ right
    if left is right:
        return gram_of_columns(right)
    return left.conj().T @ right if left.size < right.size else (left.T @ right.conj()).conj()


_singles: dict[int, Any] = {}


def _in_single_precision(matrix: Any) -> Any:
    """A copy that is kept for as long as `matrix` lives."""
    key = id(matrix)
    if key not in _singles:
        _singles[key] = matrix.astype(np.complex64)
        weakref.finalize(matrix, _singles.pop, key, None)
    return _singles[key]


def _multiplied_roughly(left: Any, right: Any, adjoint: bool) -> Any:
    if right.shape[1] <= _THIN:
        return multiply(left, right, np.bool_(adjoint))
    like = np.zeros((0, 0), np.complex64)
    single = multiply(converted(left, 1.0, like), converted(right, 1.0, like), np.bool_(adjoint))
    return converted(single, 1.0, right)


@compiled_as(_multiplied_roughly)
def rough_product(left: Any, right: Any, adjoint: bool) -> Any:
    """`product` to single precision, for a `left` that never changes and entries near 1 in size."""
    if left.size < _LARGE:
        return product(left, right, adjoint)
    left, right = _in_single_precision(left), right.astype(np.complex64)
    if 1 < right.shape[1] <= _THIN:
        return multiply_singles(left, right, adjoint).astype(np.complex128)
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
    for at in range(2 * matrix.size):
        set_item(part, at, item(matrix, at) - item(part, at))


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
    size, step = 2 * matrix.size, 2 * lanes_of(matrix)
    first = second = fill(matrix, 0.0)
    for at in range(0, size - size % step, step):
        a, b = load(matrix, at), load(matrix, at + step // 2)
        first, second = first + a * a, second + b * b
    total = total_of(first + second)
    for at in range(size - size % step, size):
        total += item(matrix, at) ** 2
    return total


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

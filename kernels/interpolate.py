"""From Wᴴa at a few Chebyshev nodes to ‖Wᴴa‖² on a fine grid, one axis at a time.

The grid is (I, J, K). `mix_planes` and `add_squares` take the components from (i, j, k) nodes to
(m, J, n) points, where m and n are enough for their squares. `expand` then has one real number a
point to interpolate, whatever the rank. The second axis is cut into strips one vector wide.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import prange, types
from numba.core import cgutils
from numba.extending import intrinsic

from .compile import helper, inlined, kernel
from .simd import (
    VECTOR_BYTES,
    at_least,
    at_most,
    fill,
    item,
    lanes_of,
    load,
    scratch,
    store,
    store_first,
)

# Rows of a product that are held in registers together. Matrices are padded to a multiple.
ROWS = 4
LEAST_NULL = 1e-15


@inlined
def _block(
    left: Any, at: int, steps: tuple[int, int], right: Any, start: int, stride: int, depth: int
) -> tuple[Any, Any, Any, Any]:
    """Four rows of `left`, from `at`, times `depth` vectors of `right`, from `start`.

    `steps` are those of `left`, from row to row and along a row.
    """
    a = b = c = d = fill(right, 0.0)
    for _ in range(depth):
        values = load(right, start)
        a += item(left, at) * values
        b += item(left, at + steps[0]) * values
        c += item(left, at + 2 * steps[0]) * values
        d += item(left, at + 3 * steps[0]) * values
        at, start = at + steps[1], start + stride
    return a, b, c, d


@inlined
def _store_block(out: Any, at: int, step: int, block: Any) -> None:
    store(out, at, block[0])
    store(out, at + step, block[1])
    store(out, at + 2 * step, block[2])
    store(out, at + 3 * step, block[3])


@helper
def _mix_strip(matrix: Any, values: Any, job: int, out: Any) -> None:
    """`mix_planes`, for one vector of one column."""
    (height, depth), size, lanes = matrix.shape, values.shape[2], lanes_of(values)
    column, offset = job // (size // lanes), job % (size // lanes) * lanes
    for row in range(0, height, ROWS):
        start = column * depth * size + offset
        block = _block(matrix, row * depth, (depth, 1), values, start, size, depth)
        _store_block(out, (column * out.shape[1] + row) * size + offset, size, block)


@kernel
def mix_planes(matrix: Any, values: Any, out: Any) -> None:
    """out[c] = matrix · values[c] for each column c of W. `values` is (C, planes, padded size)."""
    for job in prange(len(values) * (values.shape[2] // lanes_of(values))):
        _mix_strip(matrix, values, np.intp(job), out)


@inlined
def _add_square(out: Any, at: int, value: Any) -> None:
    store(out, at, load(out, at) + value * value)


@helper
def _square_strip(values: Any, first: Any, second: Any, job: int, powers: Any) -> None:
    """`add_squares`, for one strip of one plane."""
    strips, planes, height, _ = powers.shape
    rows, depth, lanes = first.shape[1], second.shape[1], lanes_of(powers)
    plane, strip = job // strips, job % strips
    lines = scratch((rows + ROWS) * lanes, powers)
    for part in range(2 * len(values)):
        start = (part // 2 * values.shape[1] + part % 2 * planes + plane) * values.shape[2]
        for row in range(0, rows, ROWS):
            at = start + row * depth
            block = _block(values, at, (depth, 1), second, strip * depth * lanes, lanes, depth)
            _store_block(lines, row * lanes, lanes, block)
        for row in range(0, height, ROWS):
            a, b, c, d = _block(first, row * rows, (rows, 1), lines, 0, lanes, rows)
            at = ((strip * planes + plane) * height + row) * lanes
            _add_square(powers, at, a)
            _add_square(powers, at + lanes, b)
            _add_square(powers, at + 2 * lanes, c)
            _add_square(powers, at + 3 * lanes, d)


@kernel
def add_squares(values: Any, first: Any, second: Any, powers: Any) -> None:
    """Interpolate planes along two axes, and add their squares to `powers`, (strips, n, m, lanes).

    For each column of W, `values` has n real planes of i·j numbers, n imaginary ones, and at least
    three to spare. `first` is (m, i) and `second` is (strips, j, lanes).
    """
    for job in prange(powers.shape[0] * powers.shape[1]):
        _square_strip(values, first, second, np.intp(job), powers)


@intrinsic
def _prefetch(typing: Any, address: Any) -> Any:
    """Ask for a cache line that is about to be written. No address is an error."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        options = [ir.IntType(32)(option) for option in (1, 2, 1)]
        arguments = [builder.inttoptr(values[0], cgutils.voidptr_t), *options]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, arguments)

    return types.none(types.intp), lower


@inlined
def _put(out: Any, at: int, count: int, share: Any, invert: bool) -> None:
    # Four lines are written in turn, a pattern that the processor does not foresee.
    ahead = np.intp(out.ctypes.data) + (at + ROWS * out.shape[2]) * out.itemsize
    for offset in range(0, VECTOR_BYTES, 64):
        _prefetch(ahead + offset)
    if invert:
        store_first(out, at, count, 1.0 / at_most(at_least(1.0 - share, LEAST_NULL), 1.0))
    else:
        store_first(out, at, count, at_least(share, 0.0))


@helper
def _expand_strip(
    powers: Any, first: Any, third: Any, box: Any, invert: bool, job: int, out: Any, highest: Any
) -> None:
    """`expand`, for one strip of four planes of the grid."""
    depth, height, lanes = powers.shape[1], powers.shape[2], lanes_of(powers)
    # Threads get whole planes: two that touch a new page together would both clear it.
    begin, strip = job // len(powers) * ROWS, job % len(powers)
    lines, step = scratch((ROWS * depth + 1) * lanes, powers), out.shape[2]
    for k in range(depth):
        start = (strip * depth + k) * height * lanes
        block = _block(first, begin * height, (height, 1), powers, start, lanes, height)
        _store_block(lines, k * lanes, depth * lanes, block)
    num_lines, length = min(lanes, box[1, 1] - strip * lanes), box[1, 2]
    for plane in range(min(ROWS, box[1, 0] - begin)):
        row = (box[0, 0] + begin + plane) * out.shape[1] + box[0, 1] + strip * lanes
        most = fill(powers, 0.0)
        for line in range(0, num_lines, ROWS):
            source = plane * depth * lanes + line
            for k in range(0, length, lanes):
                a, b, c, d = _block(lines, source, (1, lanes), third, k * depth, lanes, depth)
                most = at_least(at_least(at_least(a, b), at_least(c, d)), most)
                at = (row + line) * step + box[0, 2] + k
                _put(out, at, length - k, a, invert)
                if line + 1 < num_lines:
                    _put(out, at + step, length - k, b, invert)
                if line + 2 < num_lines:
                    _put(out, at + 2 * step, length - k, c, invert)
                if line + 3 < num_lines:
                    _put(out, at + 3 * step, length - k, d, invert)
        store(lines, len(lines) - lanes, most)
        top = item(lines, len(lines) - 1)
        for lane in range(len(lines) - lanes, len(lines)):
            top = max(top, item(lines, lane))
        highest[strip, begin + plane] = top


@kernel
def expand(
    powers: Any, first: Any, third: Any, box: Any, invert: bool, out: Any, highest: Any
) -> None:
    """Write the shares s, or 1 / (1 − s) if `invert`, into a box of the 3-D array `out`.

    `powers` comes from `add_squares`. `first` is (padded I, m) and `third` is (strips of K, n,
    lanes). `box` holds the first corner, then the shape. `highest`, (strips, I), gets the top
    share of each strip of each plane.
    """
    for job in prange(len(powers) * (len(first) // ROWS)):
        _expand_strip(powers, first, third, box, invert, np.intp(job), out, highest)

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fastmusic.kernels.interpolate import add_squares, expand, mix_planes
from fastmusic.kernels.simd import padded
from fastmusic.spectrum.nodes import in_rows, in_strips

dtypes = st.sampled_from([np.float32, np.float64])
few, twins = st.integers(1, 6), st.integers(0, 1)


def draw(*shape):
    return np.random.default_rng(0).random(shape)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=20 * np.finfo(found.dtype).eps)


@given(columns=few, planes=few, height=few, size=st.integers(1, 70), dtype=dtypes, twin=twins)
def test_mixing_planes(columns, planes, height, size, dtype, twin):
    matrix, values = in_rows(draw(height, planes), dtype), draw(columns, planes, padded(size))
    out = np.empty((columns, len(matrix), padded(size)), dtype)
    mix_planes[twin](matrix, values.astype(dtype), out)
    assert_close(out, matrix @ values)


@given(
    nodes=st.tuples(few, few, few, few),
    height=few,
    width=st.integers(1, 70),
    dtype=dtypes,
    twin=twins,
)
def test_squares_are_added(nodes, height, width, dtype, twin):
    rank, planes, rows, columns = nodes
    parts = draw(rank, 2, planes, rows, columns)
    first, second = draw(height, rows), draw(width, columns)
    values = np.ones((rank, 2 * planes + 3, rows * columns), dtype)
    values[:, : 2 * planes] = parts.reshape(rank, 2 * planes, -1)
    to_rows, to_strips = in_rows(first, dtype), in_strips(second, dtype)
    powers = np.ones((len(to_strips), planes, len(to_rows), to_strips.shape[2]), dtype)
    add_squares[twin](values, to_rows, to_strips, powers)
    found = powers.transpose(1, 2, 0, 3).reshape(planes, len(to_rows), -1)[:, :height, :width]
    assert_close(found, 1 + ((first @ parts @ second.T) ** 2).sum(axis=(0, 1)))


@given(
    nodes=st.tuples(few, few),
    shape=st.tuples(st.integers(1, 9), st.integers(1, 35), st.integers(1, 70)),
    invert=st.booleans(),
    dtype=dtypes,
    twin=twins,
)
def test_expansion_fills_its_box_and_nothing_else(nodes, shape, invert, dtype, twin):
    squares = draw(shape[1], *nodes)
    first, third = draw(shape[0], nodes[1]) / nodes[1], draw(shape[2], nodes[0]) / nodes[0] / 2
    shares = np.einsum("Im,Jnm,Kn->IJK", first, squares, third)
    expected = np.zeros(np.add(shape, 3))
    expected[1:-2, 2:-1, 2:-1] = 1 / (1 - shares) if invert else shares

    strips = in_strips(squares.reshape(shape[1], -1), dtype)
    powers = strips.reshape(len(strips), *nodes, -1)
    out, highest = np.zeros(expected.shape, dtype), np.zeros((len(strips), shape[0]), dtype)
    matrices = in_rows(first, dtype), in_strips(third, dtype)
    expand[twin](powers, *matrices, np.array([(1, 2, 2), shape]), invert, out, highest)
    assert_close(out, expected)
    assert_close(highest.max(axis=0), shares.max(axis=(1, 2)))

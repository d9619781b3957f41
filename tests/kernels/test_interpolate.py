import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fastmusic.kernels.interpolate import Weights, expand
from fastmusic.kernels.simd import PADDING, padded
from fastmusic.model.geometry import lanes_from


@given(
    nodes=st.tuples(*[st.integers(1, 6)] * 3),
    shape=st.tuples(st.integers(1, 9), st.integers(1, 35), st.integers(1, 70)),
    parts=st.sampled_from([2, 6]),
    dtype=st.sampled_from([np.float32, np.float64]),
    twin=st.sampled_from(expand),
)
def test_expansion_fills_its_box_and_nothing_else(nodes, shape, parts, dtype, twin):
    draw = np.random.default_rng(0).random
    values, finer = draw((*nodes[:2], parts, nodes[2])) / parts**0.5, draw((7, nodes[2])) / nodes[2]
    first, second = (draw((shape[a], nodes[a])) / nodes[a] for a in range(2))
    third = draw((shape[2], 7)) / 7
    squares = (
        np.einsum("Ii,Jj,ijpk,mk->IJpm", first, second, values, finer, optimize=True) ** 2
    ).sum(2)
    expected = np.zeros(np.add(shape, 3))
    expected[1:-2, 2:-1, 2:-1] = 1 / (1 - squares @ third.T)

    lines = np.zeros((*nodes[:2], padded(parts * nodes[2])), dtype)
    lines[..., : parts * nodes[2]] = values.reshape(*nodes[:2], -1)
    weights = Weights(
        first.astype(dtype),
        second.astype(dtype),
        lanes_from(finer, dtype),
        lanes_from(third, dtype),
    )
    out, highest = np.zeros(expected.shape, dtype), np.zeros((shape[0], PADDING), dtype)
    twin(lines.reshape(nodes[0], -1), parts, weights, np.array([1, 2, 2, shape[2]]), out, highest)
    np.testing.assert_allclose(out, expected, rtol=20 * np.finfo(dtype).eps)
    np.testing.assert_allclose(highest.max(axis=1), (squares @ third.T).max(axis=(1, 2)), rtol=1e-5)

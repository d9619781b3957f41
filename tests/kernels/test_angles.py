import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fastmusic.kernels.angles import angle_spectrum, antidiagonal, smooth
from fastmusic.model.geometry import lanes_from
from tests import reference
from tests.scenery import gaussian

sides = st.integers(1, 9)


@given(size=st.integers(1, 50), rank=sides, twin=st.sampled_from(antidiagonal))
def test_antidiagonal(size, rank, twin):
    factor = gaussian(0, size, rank)
    np.testing.assert_allclose(twin(factor), np.fliplr(factor @ factor.conj().T).diagonal())


@given(columns=sides, rows=sides, across=sides, down=sides, twin=st.sampled_from(smooth))
def test_smoothing(columns, rows, across, down, twin):
    values = gaussian(0, rows + down - 1, columns + across - 1)
    np.testing.assert_array_equal(
        twin(values, columns, rows), reference.smoothed(values, columns, rows)
    )


@given(
    columns=sides,
    rows=st.integers(3, 9),
    size=st.integers(1, 40),
    twin=st.sampled_from(angle_spectrum),
)
def test_angle_spectrum(columns, rows, size, twin):
    basis = np.linalg.qr(gaussian(0, rows * columns, 2))[0].copy()
    sines, scales, turns = np.linspace(-1, 0.8, size), np.array([0.3, 1.0]), np.array([0.9, -0.2])
    out = np.empty((2, size))
    twin(basis.reshape(rows, columns, 2), lanes_from(sines[:, None])[0], scales, turns, out)
    row, column = np.divmod(np.arange(rows * columns), columns)
    b = np.exp(
        2j * np.pi * (np.outer(scales, sines)[..., None] * column + turns[:, None, None] * row)
    )
    np.testing.assert_allclose(
        1 / out, 1 - (abs(b @ basis.conj()) ** 2).sum(-1) / len(row), atol=1e-13
    )

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastmusic.kernels.describe import describe
from tests.scenery import gaussian


@given(count=st.integers(0, 5), rank=st.integers(1, 5), has_twins=st.booleans())
def test_powers_and_shares_are_those_of_least_squares(count, rank, has_twins):
    responses, basis = gaussian(0, 12, count), np.linalg.qr(gaussian(1, 12, rank))[0]
    if has_twins:
        responses[:, -1:] = responses[:, :1]
    values, adjoint, out = np.arange(rank, 0.0, -1), responses.conj().T, np.empty((2, count))
    explained = describe(adjoint @ responses, adjoint @ basis, values, 1.5, out)
    amplitudes = np.linalg.pinv(responses, 1e-9) @ basis
    np.testing.assert_allclose(out[0], abs(amplitudes) ** 2 @ (values - 1.5).clip(0), rtol=1e-3)
    shares = np.linalg.norm(adjoint @ basis, axis=1) / np.linalg.norm(adjoint, axis=1)
    np.testing.assert_allclose(out[1], shares**2)
    assert explained == pytest.approx(np.linalg.norm(responses @ amplitudes) ** 2 / rank)

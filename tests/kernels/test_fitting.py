import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastmusic.kernels.algebra import multiply
from fastmusic.kernels.refine import Manifold, describe, refine
from fastmusic.kernels.subspace import leading, leak_of, noise_edge
from fastmusic.kernels.wavefront import WAVEFRONTS
from fastmusic.model.coordinates import rays_of
from fastmusic.model.geometry import lanes_from
from tests import reference
from tests.scenery import gaussian, square


@given(height=st.integers(0, 40), depth=st.integers(0, 70), width=st.integers(0, 11))
def test_products(height, depth, width):
    left, right = gaussian(0, height, depth), gaussian(1, depth, width)
    np.testing.assert_allclose(multiply(left, right, False), left @ right, atol=1e-13)
    np.testing.assert_allclose(
        multiply(left.conj().T.copy(), right, True), left @ right, atol=1e-13
    )


@given(
    rows=st.integers(12, 60),
    length=st.integers(12, 60),
    rank=st.integers(1, 9),
    noise=st.sampled_from([0, 1e-4]),
)
def test_leading_vectors(rows, length, rank, noise):
    factor = gaussian(0, rows, rank) * np.logspace(0, -1.5, rank) @ gaussian(1, rank, length)
    factor += noise * gaussian(2, rows, length)
    basis, values, converged = leading(factor, rank, 0.0, 12)
    vectors, singular, _ = np.linalg.svd(factor)
    assert converged
    np.testing.assert_allclose(values[:rank], singular[:rank] ** 2, rtol=1e-9)
    np.testing.assert_allclose(abs(basis.conj().T @ vectors[:, :rank]), np.eye(rank), atol=1e-9)


def test_no_gap_is_reported_as_no_convergence():
    assert not leading(gaussian(0, 200, 100), 3, 1e-3, 5)[2]


def test_noise_edge_and_leak_match_random_matrices():
    rows, length, source = 80, 40, np.eye(80)[0]
    tops, leaks, predicted = [], [], []
    for seed in range(200):
        noise = gaussian(seed, rows, length)
        tops.append(np.linalg.norm(noise, 2) ** 2 / length)
        vectors, values, _ = np.linalg.svd(
            noise + 3 * np.outer(source, gaussian(999 + seed, length))
        )
        leaks.append(1 - abs(vectors[0, 0]) ** 2)
        predicted.append(leak_of(values[0] ** 2 / length, 1.0, rows - 1, length))
    assert max(tops) < noise_edge(rows, length) < 1.1 * max(tops)
    assert np.mean(predicted) == pytest.approx(np.mean(leaks), rel=0.05)


@pytest.mark.parametrize("model", WAVEFRONTS)
@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("rows", [0, 40])
def test_refinement_reaches_the_least_squares_minimum(rows, dimensions, model):
    from scipy.optimize import least_squares

    elements, gains = square(8).positions / 0.3, gaussian(0, 64)
    mixing = gaussian(1, rows, 64 * bool(rows))
    truth = np.array([[5.0, 2, -1], [6, -3, 2]])

    def responses(spots):
        a = reference.steering(elements, 1, spots, model, gains=gains)
        return mixing @ a if rows else a

    def rest(spots):
        b = responses(spots)
        return (target - b @ np.linalg.lstsq(b, target)[0]).view(float).ravel()

    target = responses(truth) @ gaussian(2, 2, 3)
    target += 0.05 * target.std() * gaussian(3, *target.shape)
    best = least_squares(rest, truth.ravel(), xtol=1e-12, ftol=1e-14)
    manifold = Manifold(lanes_from(elements), gains, mixing, WAVEFRONTS[model], dimensions)
    fit = refine(manifold, target, rays_of(truth * 1.2 + 0.15), 50, 1e-9)
    np.testing.assert_allclose(fit.rays, rays_of(best.x.reshape(2, 3)), atol=1e-6)
    assert fit.cost == pytest.approx(2 * best.cost)

    basis, b = np.linalg.qr(target)[0].copy(), responses(best.x)
    power, inside, explained = describe(fit, basis, np.array([3.0, 2, 1]))
    amplitudes = np.linalg.pinv(b) @ basis
    np.testing.assert_allclose(power, abs(amplitudes) ** 2 @ [3, 2, 1], rtol=1e-4)
    np.testing.assert_allclose(
        inside, (abs(basis.conj().T @ b) ** 2).sum(0) / (abs(b) ** 2).sum(0), rtol=1e-4
    )
    np.testing.assert_allclose(explained, (abs(b @ amplitudes) ** 2).sum(0), atol=1e-4)
    assert refine(manifold, target, rays_of(truth[[0, 0]]), 50, 1e-9).cost == np.inf

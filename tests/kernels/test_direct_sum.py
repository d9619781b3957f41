import re

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastmusic as fm
from fastmusic.kernels import simd
from fastmusic.kernels.manifold import tangents_of
from fastmusic.kernels.spectrum import project, weigh
from fastmusic.kernels.wavefront import WAVEFRONTS, steer
from fastmusic.model.coordinates import rays_of
from fastmusic.model.geometry import lanes_from, layout_of
from tests import reference
from tests.scenery import gaussian

models = st.sampled_from(list(WAVEFRONTS))
PLACES = np.random.default_rng(0).normal(size=(45, 3)) * 20 + [60, 0, 0]


@given(
    columns=st.integers(1, 13),
    rows=st.integers(2, 13),
    rank=st.integers(1, 11),
    model=models,
    dtype=st.sampled_from([np.float32, np.float64]),
    mirrors=st.sampled_from([None, (1, 2)]),
    twin=st.sampled_from(project),
)
def test_projection(columns, rows, rank, model, dtype, mirrors, twin):
    elements = fm.PlanarArray(columns, rows, wavelength=1, spacing=(0.5, 0.4)).positions
    gains, basis = gaussian(0, len(elements)), gaussian(1, len(elements), rank)
    layout = layout_of(elements, dtype, mirrors)
    assert layout.images == (4 if mirrors else 1)
    rays = lanes_from(rays_of(PLACES), dtype)
    parts, squares = (np.empty((layout.images, n, rays.shape[1]), dtype) for n in (2 * rank, 1))
    for out in parts, squares:
        twin(layout, weigh(layout, gains, basis), WAVEFRONTS[model], rays, out)
    tolerance = 2e-5 if dtype == np.float32 else 1e-12
    for image, signs in enumerate([[1, 1, 1], [1, -1, 1], [1, 1, -1], [1, -1, -1]][: len(parts)]):
        a = reference.steering(elements, 1, PLACES * signs, model, gains=gains)
        expected = basis.conj().T @ a / np.linalg.norm(a, axis=0)
        found = parts[image, ::2, :45] + 1j * parts[image, 1::2, :45]
        np.testing.assert_allclose(found, expected, atol=tolerance)
        np.testing.assert_allclose(
            squares[image, 0, :45], (abs(expected) ** 2).sum(0), atol=rank * tolerance
        )


@given(size=st.integers(2, 70), model=models, reach=st.sampled_from([0.3, 5, 1e4]))
def test_steering(size, model, reach):
    elements = np.random.default_rng(size).uniform(-1, 1, (size, 3))
    array = fm.Array(elements, wavelength=0.3, gains=gaussian(0, size))
    spots = PLACES / 60 * reach
    expected = reference.steering(elements, 0.3, spots, model, array.center, array.gains)
    np.testing.assert_allclose(fm.steering(array, spots, model=model), expected, rtol=1e-10)


@pytest.mark.parametrize("model", WAVEFRONTS)
def test_derivatives(model):
    elements, gains = np.random.default_rng(0).uniform(-3, 3, (37, 3)), gaussian(0, 37)
    rays = rays_of(PLACES[:2] / 6)
    tangents = tangents_of(rays, 3)
    found = steer(lanes_from(elements), gains, WAVEFRONTS[model], rays, tangents)[:, 2:]
    for k, p in np.ndindex(2, 3):
        step = 1e-7 * (np.append(tangents[k, p], 0) if p < 2 else np.array([0, 0, 0, 1]))
        above, below = (
            reference.steering(elements, 1, ray[:3] / ray[3], model, gains=gains)[:, 0]
            for ray in (rays[k] + step, rays[k] - step)
        )
        np.testing.assert_allclose(found[:, 3 * k + p], (above - below) / 2e-7, atol=1e-5)


@pytest.mark.skipif(
    "+fma" not in simd.codegen.get_host_cpu_features(), reason="reads x86 assembly with FMA"
)
def test_the_sum_is_vector_code_at_full_width():
    # Numba keeps no assembly for what it loads from its cache.
    fresh = numba.njit(project.serial.py_func)
    layout = layout_of(PLACES, np.float32)
    rays = lanes_from(rays_of(PLACES), np.float32)
    weights = weigh(layout, gaussian(0, 45), gaussian(1, 45, 4))
    fresh(layout, weights, WAVEFRONTS["exact"], rays, np.empty((1, 1, 64), np.float32))
    assembly, register = fresh.inspect_asm(fresh.signatures[0]), "zmm" if simd.HAS_AVX512 else "ymm"
    assert len(re.findall(rf"vfn?m(add|sub)\d+ps.*%{register}", assembly)) > 40
    assert re.search(rf"vsqrtps.*%{register}", assembly)
    assert not re.search(r"vfn?m(add|sub)\d+ss|call.*\b(sin|cos)f?\b", assembly)


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="needs NUMBA_BOUNDSCHECK=1")
@pytest.mark.parametrize("index", [-1, 31])
def test_bounds_checks_reach_vector_access(index):
    copy = numba.njit(lambda values, at: simd.store(values, 0, simd.load(values, at)))
    with pytest.raises(IndexError):
        copy(np.zeros(32), index)

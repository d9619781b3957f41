import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastmusic as fm
from fastmusic.kernels.angles import angle_spectrum, leading_turn, smoothed_antidiagonal
from fastmusic.kernels.ghosts import lay_lines, line_maxima, line_tops, unfolded_peaks
from fastmusic.model.geometry import lanes_from
from tests import reference
from tests.scenery import gaussian

sides, seeds = st.integers(1, 9), st.integers(0, 999)


@given(columns=sides, rows=sides, across=sides, down=sides, rank=sides)
def test_smoothed_antidiagonal(columns, rows, across, down, rank):
    gains = gaussian(1, rows + down - 1, columns + across - 1)
    bare = gaussian(0, gains.size, rank)
    bare[0] = gains[0, 0] = 0
    values = np.fliplr(bare @ bare.conj().T).diagonal().reshape(gains.shape)
    np.testing.assert_allclose(
        smoothed_antidiagonal(bare * gains.reshape(-1, 1), gains, columns, rows),
        reference.smoothed(values, columns, rows),
    )


@given(
    columns=sides,
    rows=st.integers(3, 9),
    size=st.integers(1, 40),
    dtype=st.sampled_from([np.float32, np.float64]),
    twin=st.sampled_from(angle_spectrum),
)
def test_angle_spectrum(columns, rows, size, dtype, twin):
    basis = np.linalg.qr(gaussian(0, rows * columns, 2))[0].copy()
    sines, turns = np.linspace(-1, 0.8, 7), np.linspace([0.3, 0.9], [1, -0.2], size)
    out = np.empty((7, size), dtype)
    twin(basis.reshape(rows, columns, 2), sines, lanes_from(turns, dtype), out)
    row, column = np.divmod(np.arange(rows * columns), columns)
    b = np.exp(2j * np.pi * (np.outer(sines, turns[:, 0])[..., None] * column + turns[:, 1:] * row))
    expected = 1 - (abs(b @ basis.conj()) ** 2).sum(-1) / len(row)
    np.testing.assert_allclose(1 / out, expected, 0, 1e-13 if dtype is np.float64 else 1e-5)


@pytest.mark.parametrize(
    ("values", "rank", "is_found"),
    [
        ([1, 1, 0.7, 0.1, 0.1, 0], 3, True),
        ([1e40, 5e39], 2, True),
        ([1e-40, 1e-42, 0], 1, True),
        ([1, 1e-4, 0, 0], 2, False),
        ([1, 1, 0.99, 0.1], 2, False),
        ([1, 0, 0], 2, False),
        ([0, 0], 1, False),
    ],
)
def test_the_leading_turn_is_right_or_is_not_given(values, rank, is_found):
    left, _, right = np.linalg.svd(gaussian(0, 20, len(values)), full_matrices=False)
    shifts = left * values @ right
    basis = shifts @ leading_turn(shifts.conj().T @ shifts, rank).T
    expected = left[:, : rank * is_found]
    np.testing.assert_allclose(basis @ basis.conj().T, expected @ expected.conj().T, atol=1e-12)


def test_lines_and_their_tops():
    azimuth, elevation = np.linspace(-1, 2, 6), np.linspace(-1, 0.5, 3)
    directions, rays = np.array([(0, 0), (1, 1), (2, 1), (5, 2)]), np.zeros((4, 9))
    angles = (np.array([np.cos(axis), np.sin(axis)]) for axis in (azimuth, elevation))
    lay_lines(*angles, directions, np.array([0.5, 0.25]), rays)
    places = reference.places_of(fm.SphericalGrid(azimuth, elevation, [2, 4]), 0)
    np.testing.assert_allclose(
        (rays[:3, :8] / rays[3, :8]).T, places[tuple(directions.T)].reshape(8, 3)
    )
    shares = np.array([(0.2, 0.3), (0.3, 0.4), (0.5, 0.1), (0.01, 0.02)])
    assert line_tops(shares, directions).tolist() == [0, 0.4, 0.5, 0.02]


def highest_tops(values, count, closed=False):
    tops = [top.pop() for top in reference.plateau_tops(values, closed)]
    return sorted(tops, key=lambda point: -values[point])[:count]


@given(shape=st.tuples(st.integers(3, 9), sides), count=sides, closed=st.booleans(), seed=seeds)
def test_peaks_and_their_ghosts(shape, count, closed, seed):
    generator = np.random.default_rng(seed)
    spectrum = 1 + generator.random(shape)
    azimuth, elevation = (np.sort(generator.uniform(-1.5, 1.5, size)) for size in shape)
    shifts = np.array([(u, v) for u in (-0.9, 0, 0.9) for v in (-1.1, 0, 1.1)])
    expected = set()
    for a, e in highest_tops(spectrum, count, closed):
        peak = np.sin(azimuth[a]) * np.cos(elevation[e]), np.sin(elevation[e])
        for u, v in shifts + peak:
            if u**2 + v**2 < 1.05:
                x = np.sqrt(max(1 - u**2 - v**2, 0))
                ghost = np.arctan2(u, x), np.arctan2(v, np.hypot(x, u))
                expected.add((abs(azimuth - ghost[0]).argmin(), abs(elevation - ghost[1]).argmin()))
    angles = (np.array([np.cos(axis), np.sin(axis)]) for axis in (azimuth, elevation))
    found = unfolded_peaks(spectrum, count, closed, *angles, shifts)
    assert sorted(map(tuple, found)) == sorted(expected)


@given(lines=sides, points=sides, count=sides, seed=seeds)
def test_maxima_of_lines_are_those_of_the_grid_that_they_lie_in(lines, points, count, seed):
    generator = np.random.default_rng(seed)
    directions = np.column_stack(np.divmod(generator.permutation(16)[:lines], 4))
    shares, cube = generator.random((lines, points)), np.full((4, 4, points), np.nan)
    cube[tuple(directions.T)] = shares
    found = shares.take(line_maxima(shares, directions, count))
    assert found.tolist() == [cube[point] for point in highest_tops(cube, count)]

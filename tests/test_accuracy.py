"""Cuts of `make accuracy`. With fewer trials, rows are pooled so that its limits can stay."""

from dataclasses import replace

import numpy as np
import pytest

import fastmusic as fm
from bench import accuracy
from tests.scenery import gaussian, places, square


@pytest.mark.parametrize(
    ("figure", "count", "trials"), [(2, 4, 60), (3, 2, 400), (4, 1, 200), (4, 4, 60)]
)
def test_at_the_bound_with_honest_error_bars(figure, count, trials):
    rows = [
        accuracy.measure(accuracy.figure_row(figure, count, snr), range(trials))
        for snr in (0, 10, 20)
    ]
    assert np.mean([accuracy.over_bound(row) for row in rows]) <= 1.1
    assert 0.92 <= np.mean([row.covered for row in rows]) <= 0.98
    assert np.mean([row.doubted for row in rows]) < 0.01


@pytest.mark.parametrize(
    ("side", "snr_db", "length", "trials", "least"),
    [
        (25, 10, None, 60, 0.995),
        (25, -10, None, 100, 0.97),
        (25, 10, 3, 60, 0.99),
        (7, 10, None, 400, 0.995),
        (7, -10, None, 1000, 0.99),
    ],
)
def test_random_scenes(side, snr_db, length, trials, least):
    results = accuracy.measure(accuracy.random_row(side, snr_db, length), range(trials))
    assert accuracy.all_found(results).mean() >= least
    is_astray = ~accuracy.all_found(results) | ~results.in_beam.all(axis=1)
    assert results.doubted[is_astray, 0].sum() >= 0.9 * is_astray.sum()
    assert snr_db < 0 or results.doubted.mean() < 0.01


def test_a_weak_user_in_the_main_lobe_of_a_strong_one():
    row = replace(accuracy.random_row(25, -10), seed=777)
    results = accuracy.measure(row, [1281, 1308, 1868, 2695])
    assert accuracy.all_found(results).all()
    assert results.in_beam.all()


def test_a_faint_user_is_not_left_on_one_of_its_side_lobes():
    assert accuracy.measure(accuracy.random_row(25, -10), [216, 819, 984]).in_beam.all()


def test_noise_in_a_strong_users_signal_does_not_outrank_a_faint_user():
    assert accuracy.measure(accuracy.random_row(7, -10), [161, 307, 887, 984]).in_beam.all()


@pytest.mark.parametrize(("side", "trials"), [(25, 20), (7, 400)])
def test_counting(side, trials):
    row = accuracy.random_row(side, 0, is_count_known=False)
    results = accuracy.measure(row, range(trials))
    assert np.mean(results["count"] == results.shape[1]) >= 0.99
    assert np.mean(accuracy.sources_in_noise(row, range(trials)) == 0) >= 0.99


@pytest.mark.parametrize("kind", ["close", "coherent", "one snapshot", "solid"])
def test_error_bars_in_hard_scenes(kind):
    array, truth, options = square(9), places((10, 5, 2), (-30, 20, 3)), {"num_snapshots": 100}
    if kind == "close":
        truth = places((10, 5, 2), (14, 5, 2.2))
    elif kind == "coherent":
        options["powers"] = np.ones((2, 2))
    elif kind == "solid":
        array = fm.Array(np.random.default_rng(0).uniform(-0.5, 0.5, (50, 3)), wavelength=0.3)
    stack = [fm.simulate(array, truth, snr_db=15, seed=seed, **options) for seed in range(200)]
    if kind == "one snapshot":
        stack = fm.steering(array, truth).sum(axis=1, keepdims=True) + 0.05 * gaussian(
            0, 200, 81, 1
        )
    results = fm.Locator(array, distance=(1, 8), num_sources=2).batch(stack)
    assert 0.92 <= np.mean([accuracy.is_in_ellipsoid(found, truth) for found in results]) <= 0.98

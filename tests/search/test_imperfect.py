"""Elements whose gains are off, and the user does not know it."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

import fastmusic as fm
from bench.accuracy import is_in_ellipsoid, measure, random_row
from tests.scenery import assert_found, doubting, gaussian, places, square

ARRAY = square(9)
TRUTH = places((30, -20, 2), (-10, 35, 3))
LINK = fm.RisLink(fm.rician_channel(ARRAY, 27, seed=0))


def imperfect(seed, error, snr_db=20, **options):
    actual = square(9, gains=np.exp(error * gaussian(seed, 81)))
    return fm.simulate(actual, TRUTH, snr_db=snr_db, num_snapshots=300, seed=seed, **options)


@pytest.mark.parametrize("error", [0.1, 0.3])
def test_error_bars_behind_a_link(error):
    stack = [imperfect(seed, error, link=LINK) for seed in range(100)]
    results = fm.Locator(ARRAY, distance=(1, 6), num_sources=2).batch(stack, LINK)
    assert 0.92 <= np.mean([is_in_ellipsoid(found, TRUTH) for found in results]) <= 0.98
    assert not any(found.doubts for found in results)


@pytest.mark.parametrize("snr_db", [0, 20])
@pytest.mark.parametrize("error", [0.1, 0.3])
def test_a_line_of_sight_does_not_turn_faults_into_sources(error, snr_db):
    stack = [imperfect(seed, error, snr_db=snr_db, link=LINK) for seed in range(25)]
    assert {len(found) for found in fm.Locator(ARRAY, distance=(1, 6)).batch(stack, LINK)} == {2}


@pytest.mark.parametrize("count", [2, None])
@pytest.mark.parametrize("link", [None, LINK])
def test_a_source_too_weak_to_raise_an_eigenvalue(link, count):
    data = imperfect(0, 0.2, snr_db=10, powers=[1, 6e-4], link=link)
    assert fm.signal_subspace(data).basis.shape[1] == 1
    # Without the link it has less than twice the evidence that it needs, so others may be missing.
    with doubting("uncertain_count") if link is None and count is None else nullcontext():
        found = fm.locate(data, ARRAY, distance=(1, 6), link=link, num_sources=count)
    assert_found(found, TRUTH, 1)


def test_a_ghost_in_place_of_one_of_a_close_pair_is_doubted():
    # The two users share a beam, and the second eigenvalue is 10.4 dB below the first.
    (trial,) = measure(replace(random_row(7, 10), gain_error=0.3), [1254])
    assert trial.in_beam.all() or trial.doubted.all()


def test_swapped_antennas_behind_a_link():
    data = fm.simulate(ARRAY, TRUTH, snr_db=20, num_snapshots=300, link=LINK, seed=0)
    data[[3, 40]] = data[[40, 3]]
    with doubting("faulty_rows"):
        fm.locate(data, ARRAY, distance=(1, 6), link=LINK, num_sources=2)


@pytest.mark.parametrize("count", [2, None])
@pytest.mark.parametrize("snr_db", [5, 30])
def test_an_error_in_a_line_of_sight_channel_loses_no_source(count, snr_db):
    channel = np.outer(np.ones(4), fm.steering(ARRAY, places((40, 10, 6)))[:, 0])
    configurations = fm.random_configurations(20, 81, bits=1, seed=0)
    for seed in range(5):
        actual = fm.RisLink(channel + 0.25 * gaussian(seed, 4, 81), configurations)
        data = fm.simulate(ARRAY, TRUTH, link=actual, snr_db=snr_db, num_snapshots=50, seed=seed)
        link = fm.RisLink(channel, configurations)
        found = fm.locate(data, ARRAY, distance=(1, 6), link=link, num_sources=count)
        np.testing.assert_allclose(np.sort(np.degrees(found.azimuth)), [-10, 30], atol=2)

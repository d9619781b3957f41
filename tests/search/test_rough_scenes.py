"""Scenes that the model does not describe exactly. The answer is right, or it is doubted."""

import itertools
import logging

import numpy as np
import pytest

import fastmusic as fm
from bench import office
from bench.accuracy import is_in_ellipsoid
from tests.scenery import assert_found, doubting, gaussian, observed, places, square, unheeded

TRUTH = places((30, -20, 2), (-10, 35, 3))


def ring(count, radius):
    turns = 2 * np.pi * np.arange(count) / count
    return fm.Array(radius * np.c_[0 * turns, np.cos(turns), np.sin(turns)], wavelength=0.3)


def scattered(seed, count, near, far):
    generator = np.random.default_rng(seed)
    azimuths = generator.uniform(-1, -0.4) + 0.8 * np.arange(count) + generator.uniform(0, 0.4)
    return fm.spherical_to_cartesian(
        azimuths, generator.uniform(-0.8, 0.8, count), generator.uniform(near, far, count)
    )


def test_an_echo_is_told_from_a_source():
    truth = np.vstack([TRUTH, places((-40, -30, 4))])
    paths = np.array([[1, 0], [0, 0.7], [0.4j, 0]])
    data, bound = observed(square(12), truth, powers=paths @ paths.conj().T)
    found = fm.locate(data, square(12), distance=(1, 6))
    assert_found(found, truth, 5 * bound)
    assert found.echo_of.tolist() == [-1, -1, 0]


def test_one_snapshot_cannot_tell_an_echo():
    data = fm.steering(square(12), TRUTH) @ [1, 0.5] + 0.01 * gaussian(0, 144)
    assert fm.locate(data, square(12), distance=(1, 6)).echo_of.tolist() == [-1, -1]


def test_a_strong_echo_does_not_push_out_a_weak_source():
    truth = np.vstack([TRUTH, places((-40, -30, 4))])
    paths = np.array([[1, 0], [0, 0.2], [0.7j, 0]])
    data, bound = observed(square(12), truth, 20, powers=paths @ paths.conj().T)
    with doubting("more_sources"):
        found = fm.locate(data, square(12), distance=(1, 6), num_sources=2)
    assert_found(found, TRUTH, 5 * bound[:2])


@unheeded
def test_a_tapered_wave_is_not_split_though_two_are_asked_for():
    array = square(12)
    wave = fm.steering(array, TRUTH[:1])[:, 0] * (1 + 0.3 * array.positions[:, 1])
    found = fm.locate(wave + 0.01 * gaussian(0, 144), array, distance=(1, 6), num_sources=2)
    assert np.count_nonzero(np.linalg.norm(found.positions - TRUTH[0], axis=1) < 0.2) == 1


@unheeded
def test_few_rows_do_as_well_as_a_matched_filter():
    array = square(12)
    beams = fm.steering(array, places(*[(a, 0, 1e4) for a in range(-60, 61, 15)])).T
    link = fm.RisLink(np.ones((1, 144)), np.sign(beams.real + 0.3 * beams.imag))
    scan = np.linspace(0.05, 1.2, 500)
    atoms = link.matrix @ fm.steering(array, fm.spherical_to_cartesian(scan, 0, 40))
    region = {"distance": (30, 50), "azimuth": (0.05, 1.2), "elevation": (0, 0)}
    locator, ours, textbook = fm.Locator(array, num_sources=1, link=link, **region), 0, 0
    for seed, column in enumerate(range(40, 440, 10)):
        data = atoms[:, column] + 0.4 * atoms[:, column].std() * gaussian(seed, 9)
        match = np.abs(data.conj() @ atoms) / np.linalg.norm(atoms, axis=0)
        textbook += abs(scan[match.argmax()] - scan[column]) < 0.05
        ours += (np.abs(locator(data).azimuth - scan[column]) < 0.05).sum()
    assert textbook > 25
    assert ours >= textbook - 2


@unheeded
@pytest.mark.parametrize("array", [square(8), fm.PlanarArray(4, 3, wavelength=0.3)], ids=repr)
def test_error_bars_under_phase_errors(array):
    locator, inside = fm.Locator(array, distance=(0.4, 15), num_sources=1), []
    for seed in range(300):
        truth = scattered(seed, 1, 0.9, 1.2)
        errors = np.exp(0.1j * np.random.default_rng(seed).normal(size=(len(array), 1)))
        data = errors * fm.simulate(array, truth, snr_db=20, num_snapshots=200, seed=seed)
        inside.append(is_in_ellipsoid(locator(data), truth))
    assert 0.91 <= np.mean(inside) <= 0.98


def quantised(data, seed):
    return np.sign(data.real) + 1j * np.sign(data.imag)


def in_shared_noise(data, seed):
    gaps = np.linalg.norm(square(4).positions[:, None] - square(4).positions, axis=2)
    return data + np.linalg.cholesky(0.5 ** (gaps / 0.15)) @ gaussian(seed, *data.shape)


@unheeded
@pytest.mark.parametrize(("side", "spoil"), [(8, quantised), (4, in_shared_noise)])
def test_what_is_no_source_is_not_counted_in_silence(side, spoil):
    locator, silent = fm.Locator(square(side), distance=(0.6, 12)), 0
    for seed in range(25):
        truth = scattered(seed, 2, 1.5, 3)
        data = fm.simulate(square(side), truth, snr_db=20, num_snapshots=200, seed=seed)
        found = locator(spoil(data, seed))
        silent += len(found) != 2 and not found.doubts
    assert silent <= 1


def test_a_diffuse_field_holds_no_sources():
    array = square(10)
    gaps = np.linalg.norm(array.positions[:, None] - array.positions, axis=2)
    values, vectors = np.linalg.eigh(np.sinc(2 * gaps / 0.3))
    field = vectors * values.clip(0) ** 0.5 @ gaussian(0, 100, 600)
    data = fm.simulate(array, TRUTH, snr_db=30, num_snapshots=600, seed=0) + 0.3 * field
    assert_found(fm.locate(data, array, distance=(1, 6)), TRUTH, 0.05)
    with doubting("unexplained"):
        assert len(fm.locate(field, array, distance=(1, 6))) == 0


def test_too_few_elements_to_test_for_an_echo():
    array = ring(5, 0.126)
    data = fm.simulate(array, TRUTH, snr_db=20, num_snapshots=200, powers=np.ones((2, 2)), seed=0)
    with doubting("uncertain_count"):
        fm.locate(data, array, distance=(0.3, np.inf))


def test_a_direct_path_that_nobody_declared():
    array = square(12)
    link = fm.RisLink(np.ones((1, 144)), np.sign(gaussian(0, 96, 144).real))
    wave = link.matrix @ fm.steering(array, TRUTH[:1])
    with doubting("direct_path"):
        fm.locate(wave + 10 * wave.std(), array, distance=(1, 6), link=link)


def test_subcarriers_as_snapshots_are_one_source_or_doubted():
    bands = [square(16, spacing=0.15)] + [
        fm.PlanarArray(16, 16, wavelength=w, spacing=0.15) for w in np.linspace(0.296, 0.304, 40)
    ]
    data = np.hstack([fm.steering(band, places((40, -30, 4))) for band in bands[1:]])
    with doubting():
        found = fm.locate(data + 0.1 * gaussian(0, 256, 40), bands[0], distance=(2, 10))
    assert len(found) == 1 or "uncertain_count" in found.doubts


@unheeded
def test_small_position_errors_are_no_opposite_sign_of_phase():
    locator = fm.Locator(square(2), distance=(0.6, np.inf), num_sources=1)
    for seed in range(30):
        errors = 0.003 * np.random.default_rng(seed).normal(size=(4, 3)) * [0, 1, 1]
        actual = fm.Array(square(2).positions + errors, wavelength=0.3)
        found = locator(observed(actual, TRUTH[:1], 30, seed=seed)[0])
        assert len(found) == 1
        assert "phase_sign" not in found.doubts


@pytest.mark.parametrize("count", [1, None])
def test_an_antenna_that_flips_its_sign_is_named_and_left_out(count):
    array, truth = fm.PlanarArray(4, 1, wavelength=0.3), places((25, 0, 3))
    data = fm.simulate(array, truth, snr_db=30, num_snapshots=200, seed=0)
    data[2] *= np.sign(gaussian(0, 200).real)
    with doubting("faulty_rows"):
        found = fm.locate(data, array, distance=(1, np.inf), elevation=(0, 0), num_sources=count)
    np.testing.assert_allclose(found.azimuth, np.radians(25), atol=0.01)


def test_the_log_says_why(caplog):
    data = observed(square(12), TRUTH, 30, model="free_space")[0]
    with caplog.at_level(logging.DEBUG, "fastmusic"):
        fm.locate(data, square(12), distance=(1, 6))
    assert "is a source: log-likelihood ratio" in caplog.text
    assert "is a piece of another source" in caplog.text


def test_one_real_loudspeaker_is_one_source(recordings):
    recording = fm.load(recordings / "loudspeaker_alone.npz")
    assert (
        np.count_nonzero(fm.locate(recording.data, recording.array, distance=(3, 7)).echo_of < 0)
        == 1
    )


@pytest.mark.parametrize("part", [slice(98), slice(98, None), slice(30, 50)], ids=str)
def test_part_of_a_real_recording_has_the_same_count(part, recordings):
    recording = fm.load(recordings / "loudspeakers.npz")
    assert len(fm.locate(recording.data[:, part], recording.array, distance=(3, 7))) == 4


@unheeded
@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_ray_tracers_direct_path_is_one_source(noise, recordings):
    room = np.load(recordings / "ray_traced_room.npz")
    array = fm.Array(room["positions"], wavelength=299_792_458 / room["frequencies"][20])
    wave = room["response"][20]
    found = fm.locate(wave + noise * wave.std() * gaussian(0, 256), array, distance=(1, 25))
    errors = np.linalg.norm(found.positions - room["transmitter"], axis=1)
    assert np.count_nonzero(errors < 0.5) == 1
    assert errors[0] < 0.15


@pytest.mark.parametrize("groups", [[(k,) for k in range(5)], office.PAIRS], ids=["one", "two"])
def test_a_real_office_beside_the_textbook(groups, recordings):
    errors = office.measure(office.cases(16, groups, range(17, 81, 7), seed=1))[0]
    ours, music = (office.summary(errors[name]) for name in ("locate", "MUSIC"))
    assert ours[0] > music[0]
    assert ours[1] <= 1.15 * music[1]


def test_a_real_office_is_often_counted_and_seldom_miscounted_in_silence(recordings):
    cases = office.cases(8, office.PAIRS, range(17, 81, 14), seed=1)
    _, is_counted, is_doubted = office.measure(cases)
    assert np.mean(is_counted) > 0.27
    assert np.mean(~is_counted & ~is_doubted) < 0.03


@unheeded
@pytest.mark.parametrize("pair", [(0, 3), (1, 2), (0, 4)])
def test_a_near_real_source_that_fits_poorly_is_not_taken_for_interference(pair, recordings):
    for case in office.cases(32, [pair], [34, 36, 38, 40], seed=1):
        found = fm.locate(case.snapshots, case.array, **office.REGION)
        assert np.abs(found.azimuth - case.truth[:, :1]).min(axis=1).max() < 0.25


@unheeded
@pytest.mark.parametrize(("size", "source", "index"), [(8, 0, 54), (8, 1, 76), (16, 1, 22)])
def test_a_real_source_that_its_echoes_bend_is_not_left_out(size, source, index, recordings):
    for case in office.cases(size, [(source,)], [index]):
        assert len(fm.locate(case.snapshots, case.array, num_sources=1, **office.REGION)) == 1


def test_a_wave_bent_a_little_past_the_far_field_stays_in_a_finite_region():
    array = fm.PlanarArray(16, 1, wavelength=1)
    along = (array.positions - array.center)[:, 1:2]
    wave = fm.steering(array, places((20, 0, 1e4))) * np.exp(0.005j * along**2)
    data = wave @ gaussian(1, 1, 200) + 0.01 * gaussian(2, 16, 200)
    with doubting("unresolved"):
        found = fm.locate(data, array, distance=(3, 300), elevation=(0, 0), num_sources=1)
    assert found.distance == pytest.approx([300])


@unheeded
@pytest.mark.parametrize(("index", "count"), [(1091, None), (1789, 2)])
def test_two_trial_sources_that_run_together_leave_the_others_tests_sound(index, count, recordings):
    case = next(itertools.islice(office.cases(8, office.PAIRS), index, None))
    found = fm.locate(case.snapshots, case.array, num_sources=count, **office.REGION)
    assert 1 <= len(found) <= 3
    assert np.isfinite(found.azimuth).all()


@unheeded
@pytest.mark.parametrize("size", [5, 9])
def test_error_bars_on_a_short_line_are_not_too_wide(size):
    line = fm.PlanarArray(size, 1, wavelength=0.3)
    locator, inside = fm.Locator(line, distance=(0.5, 5), elevation=(0, 0), num_sources=1), []
    truth = line.center + fm.spherical_to_cartesian([0.3], 0, 0.2 * size)
    for seed in range(400):
        errors = np.exp(0.1j * np.random.default_rng(seed).normal(size=(size, 1)))
        found = locator(errors * fm.simulate(line, truth, snr_db=30, num_snapshots=200, seed=seed))
        inside += list(np.abs(found.azimuth - 0.3) < 1.96 * found.std[:, 0])
    assert len(inside) > 390
    assert 0.92 <= np.mean(inside) <= 0.975

"""`locate` over a band. Any doubt that a test does not expect fails it."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import signal

import fastmusic as fm
from bench.wideband import counted_by_eight
from tests.wideband.scenes import (
    FREQUENCIES,
    MICROPHONES,
    PLACES,
    REACH,
    SOUND,
    bins,
    errors,
    normal,
    responses,
    sound,
)

SPARSE = fm.PlanarArray(5, 5, spacing=0.12)
BAND = {"band": (1000, 4000), "wave_speed": SOUND}


def assert_found(data, array=MICROPHONES, within=0.03, places=PLACES, **settings):
    found = fm.locate(data, array, distance=REACH, **settings)
    assert len(found) == len(places)
    assert errors(found, places).max() < within
    return found


def spectra(first, second, level=1.0):
    powers = np.zeros((12, 2))
    powers[first, 0], powers[second, 1] = level, 1
    return powers


def with_tone(frequency):
    """40 dB above the other source."""
    tone = 141 * np.cos(2 * np.pi * frequency / 16000 * np.arange(16000))
    return sound(signals=np.array([tone, np.random.default_rng(9).standard_normal(16000)]))


@pytest.mark.parametrize("count", [2, None])
@pytest.mark.parametrize(
    "scene",
    [
        {},
        {"noise": 0},
        {"length": 4, "noise": 0.01},
        {"noise": np.logspace(-3, 3, 12)},
        {"powers": spectra(slice(6), slice(6, 12))},
        {"powers": spectra(slice(12), slice(9, 10))},
        {"powers": spectra(10, 6), "noise": 0.03},
        {"array": SPARSE},
        {"array": SPARSE, "frequencies": FREQUENCIES + 2000},
        {"array": fm.Array(np.random.default_rng(0).uniform(-0.3, 0.3, (12, 3)))},
    ],
    ids=[
        *("plain", "no noise", "four snapshots", "uneven noise", "halves", "one bin"),
        *("a bin each", "aliased", "aliased in every bin", "not flat"),
    ],
)
def test_bins(scene, count):
    assert_found(bins(**scene), scene.get("array", MICROPHONES), num_sources=count)


def test_noise_alone_has_no_source():
    assert len(fm.locate(bins(powers=0), MICROPHONES, distance=REACH)) == 0


def test_power_and_noise_are_means_over_the_bins():
    found = assert_found(bins(powers=spectra(slice(6), slice(12), 4.0), length=400))
    assert found.power == pytest.approx([2, 1], rel=0.1)
    assert found.noise_power == pytest.approx(0.1, rel=0.05)
    assert found.fit.min() > 0.95


def test_a_loud_bin_has_error_bars_of_its_own():
    powers = spectra(7, slice(12), 1e5)
    found = assert_found(bins(powers=powers))
    band = {"frequencies": FREQUENCIES, "wave_speed": SOUND}
    bound = fm.crb(MICROPHONES, PLACES, powers=powers, noise_power=0.1, num_snapshots=40, **band)
    assert np.linalg.trace(found.covariance) == pytest.approx(np.linalg.trace(bound), rel=0.5)


def test_a_tone_in_an_aliased_bin_is_ambiguous():
    with pytest.warns(fm.DoubtWarning, match="ambiguous"):
        fm.locate(bins(SPARSE, powers=spectra(11, slice(12))), SPARSE, distance=REACH)


def test_two_sources_in_one_direction_stay_two():
    places = [[1, 0, 0], [1.2, 0, 0]]
    assert_found(bins(places=places, noise=0.01), places=places)


def test_each_bin_has_its_own_link_and_noise():
    matrix = normal(np.random.default_rng(1), 12, 10, 16)
    assert_found(bins(matrix=matrix), link=fm.Link(matrix))
    rng = np.random.default_rng(2)
    levels = 10 ** rng.uniform(-2, 1, (12, 16))
    noisy = bins(noise=0).snapshots + np.sqrt(levels)[..., None] * normal(rng, 12, 16, 40)
    assert_found(fm.Wideband(noisy, FREQUENCIES, wave_speed=SOUND), noise=levels)


@pytest.mark.parametrize("length", [40, None])
def test_covariances(length):
    snapshots = bins().snapshots
    matrices = snapshots @ snapshots.conj().mT / 40
    data = fm.Wideband.from_covariances(
        matrices, FREQUENCIES, num_snapshots=length, wave_speed=SOUND
    )
    assert np.isnan(assert_found(data).covariance).all() == (length is None)


def test_the_order_of_the_bins_and_empty_ones_do_not_matter():
    data, order = bins(), np.random.default_rng(0).permutation(12)
    snapshots = np.concatenate([data.snapshots[order], np.zeros((1, 16, 40))])
    other = fm.Wideband(snapshots, np.append(FREQUENCIES[order], 500), wave_speed=SOUND)
    assert np.allclose(assert_found(other).positions, assert_found(data).positions, atol=1e-4)


def test_a_locator_is_pickled_and_takes_a_batch():
    locator = pickle.loads(pickle.dumps(fm.Locator(MICROPHONES, distance=REACH)))
    silence = fm.Wideband(np.zeros((12, 16, 5), complex), FREQUENCIES)
    good, bad = locator.batch([pickle.loads(pickle.dumps(bins())), silence])
    assert errors(good).max() < 0.03 and bad.doubts == ("bad_trial",)


@pytest.mark.parametrize("window", [None, 512, 0.032])
def test_samples(window):
    found = assert_found(
        fm.Wideband.from_samples(sound(), 16000, window=window, **BAND), within=0.01
    )
    assert found.power == pytest.approx([1, 1], rel=0.15)
    assert found.noise_power == pytest.approx(0.1, rel=0.15)


def test_whole_numbers_are_samples_too():
    assert_found(fm.Wideband.from_samples((4000 * sound()).astype(np.int16), 16000, **BAND))


def test_the_width_of_a_bin_splits_no_source():
    data = fm.Wideband.from_samples(sound(noise=1e-4), 16000, band=(2000, 3000), wave_speed=SOUND)
    assert_found(data, within=0.005)


@pytest.mark.parametrize("frequency", [2000, 2017, 3031])
def test_a_loud_tone_hides_nothing(frequency):
    assert_found(fm.Wideband.from_samples(with_tone(frequency), 16000, **BAND), within=0.01)


def test_a_loud_tone_in_the_users_own_transform():
    frequencies, _, values = signal.stft(with_tone(2005), 16000, boundary=None, padded=False)
    used = (frequencies > 1000) & (frequencies < 3000)
    assert_found(fm.Wideband(values.transpose(1, 0, 2)[used], frequencies[used], wave_speed=SOUND))


def from_samples(samples=None, **changes):
    samples = sound(length=2000) if samples is None else samples
    return fm.Wideband.from_samples(samples, 16000, **BAND | changes)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: from_samples(window=16), "shorter than the delay across the array"),
        (lambda: from_samples(window=512.0), "an integer counts samples"),
        (lambda: from_samples(band=(1000, 9000)), "from 0 to 8000 Hz"),
        (lambda: from_samples(band=(4000, 1000)), r"expected \(low, high\)"),
        (lambda: from_samples(band=(1010, 1020), window=64), "no bin in it"),
        (lambda: from_samples(sound(length=2000).T), "transpose it"),
        (lambda: from_samples(np.full((16, 2000), np.nan)), r"nan at index \(0, 0\)"),
        (lambda: from_samples(np.zeros((16, 2000))), "all zeros"),
        (lambda: fm.Wideband(bins().snapshots.real, FREQUENCIES), "from_samples"),
        (lambda: fm.Wideband(bins().snapshots.T, FREQUENCIES), "axis of frequency"),
        (lambda: fm.Wideband(bins().snapshots, FREQUENCIES - 2500), "carrier"),
        (lambda: fm.Wideband(bins().snapshots[:, :9], FREQUENCIES), "9 rows; expected 16"),
        (lambda: fm.Wideband.from_covariances(bins(length=16).snapshots, FREQUENCIES), "1000 Hz"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        fm.locate(make(), MICROPHONES, distance=REACH)


def test_the_speed_of_light_for_sound_is_doubted():
    with pytest.warns(fm.DoubtWarning):
        fm.locate(fm.Wideband(bins().snapshots, FREQUENCIES), MICROPHONES, distance=REACH)


@pytest.mark.parametrize("group", [[0], [2], [4], [0, 1, 3], [2, 3, 4]])
def test_the_office(recordings, group):
    office = np.load(recordings / "office_responses.npz")
    sent = np.random.default_rng(0).standard_normal((len(group), 1, 24000))
    heard = signal.fftconvolve(office["responses"][group], sent, axes=2).sum(axis=0)
    data = fm.Wideband.from_samples(heard, 16000, band=(1000, 5000), wave_speed=SOUND)
    array = fm.Array(office["positions"], facing=(1, 0, 0))
    with warnings.catch_warnings(action="ignore", category=fm.DoubtWarning):
        found = fm.locate(data, array, distance=(0.2, 3), elevation=(0, 0))
    assert len(found) == len(group)
    assert len(group) > 1 or not found.doubts
    assert errors(found, office["sources"][group]).max() < 0.15


@pytest.mark.filterwarnings("ignore::fastmusic.DoubtWarning")
def test_a_rooms_diffuse_field_in_the_low_bins_is_no_source(recordings):
    counts = [len(found) for found in counted_by_eight(1)]
    assert counts.count(1) >= 0.8 * len(counts)


@pytest.mark.filterwarnings("ignore::fastmusic.DoubtWarning")
@pytest.mark.parametrize("used", [range(4), range(0, 8, 2)], ids=["close", "apart"])
def test_four_microphones_seldom_miscount_in_silence(used, recordings):
    """A second source can pass for the room, and the room for a third source."""
    results = list(counted_by_eight(2, used))
    silent = [found for found in results if len(found) != 2 and set(found.doubts) <= {"unresolved"}]
    assert len(silent) <= 0.1 * len(results)


@pytest.mark.parametrize(
    "band", [(500, 4000), (300, 3400), (300, 5000), (100, 7000), (500, 7900), (1000, 6500)]
)
@pytest.mark.parametrize(("name", "azimuths"), [("one_talker", [180]), ("two_talkers", [180, 225])])
def test_speech(recordings, name, azimuths, band):
    pytest.importorskip("soundfile")
    positions = 0.02285 * np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]])
    path = recordings / "speech" / f"{name}.wav"
    talk = fm.load(path, positions=positions, band=band, wave_speed=SOUND)
    with pytest.warns(fm.DoubtWarning) as caught:
        found = fm.locate(talk.data, talk.array, distance=(0.3, 5))
    assert any("unresolved" in str(each.message) for each in caught)
    assert np.sort(np.degrees(found.azimuth) % 360) == pytest.approx(azimuths, abs=10)


def test_separate_gives_each_bins_signals():
    signals = normal(np.random.default_rng(0), 12, 2, 5)
    mixed = responses(MICROPHONES, PLACES, FREQUENCIES) @ signals
    data = fm.Wideband(mixed, FREQUENCIES, wave_speed=SOUND)
    assert np.allclose(fm.separate(data, MICROPHONES, PLACES), signals)

"""`locate` on channel responses that fit its model."""

import pickle

import numpy as np
import pytest

import fastmusic as fm
from tests.paths.channels import (
    DIRECT,
    FREQUENCIES,
    GAINS,
    LENGTHS,
    PANEL,
    PLACES,
    C,
    channel,
    find,
    in_packets,
    line_of_sight,
    noisy,
    strays,
)

CLOCKS = pytest.mark.parametrize("clock", ["unknown", "known"])


def complex_normal(shape, seed):
    return noisy(np.zeros(shape), 1, seed)


@CLOCKS
def test_paths_without_noise_are_exact(clock):
    found = find(channel(), clock=clock)
    assert found.positions == pytest.approx(PLACES, abs=1e-5)
    assert found.delay * C == pytest.approx(LENGTHS, abs=1e-5)
    assert found.gains == pytest.approx(GAINS, abs=1e-3)
    assert found.power == pytest.approx(np.abs(GAINS) ** 2, rel=1e-5)
    assert found.echo_of.tolist() == [-1, 0, 0]


@CLOCKS
@pytest.mark.parametrize("model", ["exact", "free_space", "fresnel"])
def test_gains_and_delays_give_the_channel_from_any_centre(clock, model):
    array = fm.Array(PANEL.positions, center=[0, 0.1, -0.05], gains=complex_normal(64, 1) + 3)

    def rebuilt(places, delays, gains):
        keywords = {"center": array.center, "gains": array.gains}
        return np.array(
            [
                fm.steering(
                    fm.Array(array.positions, wavelength=C / f, **keywords), places, model=model
                )
                @ (gains * np.exp(-2j * np.pi * f * delays))
                for f in FREQUENCIES
            ]
        )

    delays = np.append(np.linalg.norm(DIRECT - array.center), LENGTHS[1:]) / C
    values = rebuilt(PLACES, delays, GAINS)
    found = find(values, array, clock=clock, model=model)
    assert found.delay == pytest.approx(delays, abs=1e-13)
    assert rebuilt(found.positions, found.delay, found.gains) == pytest.approx(values, abs=1e-3)


@CLOCKS
def test_the_direct_path_comes_first_though_an_echo_is_stronger(clock):
    found = find(noisy(channel(gains=[0.5, 1, 0.3]), 0.01), clock=clock)
    assert strays(found) < 4
    assert found.power == pytest.approx([0.25, 1, 0.09], rel=0.05)
    assert found.noise_power == pytest.approx(0.01, rel=0.1)


def test_echoes_lie_anywhere_and_give_way_to_num_sources():
    values, box = noisy(channel(), 0.01), ((1, 2), (0, 1), (-0.5, 0))
    assert len(find(values, box=box)) == 3
    first = find(values, box=box, num_sources=1)
    assert len(first) == 1 and strays(first) < 4
    assert len(find(values, num_sources=0)) == 0


def test_paths_in_one_direction_part_by_delay_and_paths_of_one_delay_by_direction():
    places = np.array([DIRECT, np.multiply(DIRECT, 2), [1.2, -1.0, 0.8]])
    lengths = LENGTHS[0] + np.array([0, 2.0, 2.0])
    found = find(noisy(channel(places, lengths), 1e-3))
    assert found.delay * C == pytest.approx(lengths, abs=0.05)
    assert strays(found) < 4


def test_each_packet_has_its_own_delay_and_factor():
    delays, factors = np.array([40, 250, 7, 130]) * 1e-9, np.array([1j, -0.8, 1.2, 0.6 + 0.8j])
    packets = noisy(in_packets(channel(), delays, factors), 0.1)
    found, alone = find(packets), find(packets[..., 0])
    assert len(found) == 3 and strays(found) < 4
    assert found.delay == pytest.approx(LENGTHS / C + delays[0], abs=3e-10)
    assert np.abs(found.gains) == pytest.approx(np.abs(GAINS), abs=0.03)
    assert found.std[0] == pytest.approx(alone.std[0] / np.linalg.norm(factors), rel=0.1)


def test_echoes_follow_the_direct_path_round_the_period():
    late = in_packets(channel(), [1 / 3e6 - 15e-9], 1)
    found = find(noisy(late, 0.01))
    assert strays(found) < 4
    assert (found.delay - found.delay[0]) * C == pytest.approx(LENGTHS - LENGTHS[0], abs=0.05)


@CLOCKS
@pytest.mark.parametrize("is_selective", [False, True])
def test_through_a_surface_with_a_path_that_bypasses_it(clock, is_selective):
    taps = complex_normal((1, 4, 64), 1) * 1e-6
    if is_selective:
        turns = np.exp(-2j * np.pi * FREQUENCIES[:, None, None] * np.array([[50e-9], [70e-9]]).T)
        taps = taps * turns[..., :1] + complex_normal((4, 64), 2) * 1e-6 * turns[..., 1:]
    configurations = fm.random_configurations(24, 64, seed=3)
    link = fm.RisLink(taps if is_selective else taps[0], configurations, direct_path=True)
    values = (link.matrix @ channel()[..., None])[..., 0]
    values += np.tile(complex_normal((32, 4), 4) * 1e-2, 24)
    found = find(noisy(values, 1e-12), link=link, clock=clock)
    assert len(found) == 3 and strays(found) < 4
    assert np.abs(found.gains) == pytest.approx(np.abs(GAINS), abs=0.02)
    assert found.noise_power == pytest.approx(1e-12, rel=0.1)


@pytest.mark.parametrize(
    "frequencies",
    [
        np.fft.fftshift(FREQUENCIES),
        np.delete(FREQUENCIES, [3, 15, 16, 17, 28]),
        np.concatenate([FREQUENCIES[:16], FREQUENCIES[16:] + 150e6]),
        3.45e9 + 1e8 * np.random.default_rng(0).random(32),
        FREQUENCIES.astype(np.float32).astype(float),
    ],
    ids=["shifted", "gaps", "two bands", "irregular", "single precision"],
)
@CLOCKS
def test_any_set_of_frequencies(frequencies, clock):
    values = noisy(channel(frequencies=frequencies), 0.01)
    found = find(values, frequencies=frequencies, clock=clock)
    assert strays(found) < 4
    assert found.delay * C == pytest.approx(LENGTHS, abs=0.05)


@CLOCKS
def test_sound_over_three_octaves_on_a_sparse_solid_array(clock):
    array = fm.Array(np.random.default_rng(0).uniform(-0.25, 0.25, (12, 3)))
    frequencies, places = np.arange(400, 3200, 20.0), np.array([DIRECT, [-2, 1, 1]])
    lengths = [np.linalg.norm(DIRECT - array.center), 4]
    values = noisy(channel(places, lengths, [1, 0.6], array, frequencies, 343), 0.1)
    found = find(values, array, frequencies, clock, 343)
    assert strays(found) < 4
    assert found.positions == pytest.approx(places, abs=0.15)


def test_an_array_too_large_to_scan_whole():
    array, frequencies = fm.PlanarArray(40, 40, spacing=0.042), FREQUENCIES[::4]
    found = find(
        noisy(channel(array=array, frequencies=frequencies, lengths=[1.6, 6, 9]), 1),
        array,
        frequencies,
    )
    assert found.positions == pytest.approx(PLACES, abs=0.1)


@pytest.mark.parametrize("length", [2, 24])
def test_a_line_in_a_plane(length):
    array, place = fm.PlanarArray(length, 1, spacing=0.042), np.array([2, 1, 0])
    found = find(noisy(line_of_sight(place, array), 1e-4), array, elevation=(0, 0), clock="known")
    assert found.positions[0] == pytest.approx(place, abs=0.01)


def test_zeros_are_not_measurements():
    values = noisy(in_packets(channel(), [0, 1e-8, 2e-8], 1), 0.01)
    values[[0, 16, 31]] = values[:, 5] = values[..., 1] = 0
    found = find(values)
    assert len(found) == 3 and strays(found) < 4
    assert found.noise_power == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("kind", ["rows", "covariance", "frequencies"])
def test_uneven_noise_is_whitened(kind):
    white = complex_normal((32, 64), 0)
    powers = np.where(np.arange(64) < 8, 100, 0.01)
    if kind == "rows":
        noise, errors = powers, white * np.sqrt(powers)
    elif kind == "covariance":
        root = np.linalg.qr(complex_normal((64, 64), 1))[0] * np.sqrt(powers)
        noise, errors = root @ root.conj().T, white @ root.T
    else:
        noise = np.outer(powers[:32], np.ones(64))
        errors = white * np.sqrt(noise)
    found = find(channel() + errors, noise=noise)
    assert len(found) == 3 and strays(found) < 4
    assert np.linalg.norm(found.positions[0] - DIRECT) < 0.03


def test_a_locator_takes_one_or_many_and_both_pickle():
    data = pickle.loads(
        pickle.dumps(fm.ChannelResponse(line_of_sight(), FREQUENCIES, clock="known"))
    )
    locator = pickle.loads(pickle.dumps(fm.Locator(PANEL, distance=(0.5, 6))))
    good, bad = locator.batch([data, fm.ChannelResponse(0 * data.values, FREQUENCIES)])
    assert data.clock == "known" and bad.doubts == ("bad_trial",)
    assert good.positions[0] == pytest.approx(DIRECT, abs=1e-6)
    assert np.array_equal(good.positions, locator(data).positions)


@pytest.mark.parametrize(("clock", "limit"), [("unknown", 0.02), ("known", 0.005)])
def test_the_ray_traced_room(recordings, clock, limit):
    room = np.load(recordings / "ray_traced_room.npz")
    array, clean, errors = fm.Array(room["positions"]), room["response"], []
    for seed in range(6):
        values = noisy(clean, np.mean(np.abs(clean) ** 2) / 10, seed)
        found = find(values, array, room["frequencies"], clock, distance=(1, 10))
        errors.append(np.linalg.norm(found.positions[0] - room["transmitter"]))
        assert found.echo_of.tolist() == [-1, 0, 0, 0, 0, 0]
    # The bound is 12 mm with an unknown clock, so the limit is on the RMSE.
    assert np.sqrt(np.mean(np.square(errors))) < limit
    # The transmitter's images in the five faces that the elements look at.
    images = [
        [11.5, 1.2, 1.4],
        [-1.5, 8.8, 1.4],
        [-1.5, -11.2, 1.4],
        [-1.5, 1.2, -1.4],
        [-1.5, 1.2, 8.6],
    ]
    lengths = np.linalg.norm(images - array.center, axis=1)
    assert np.sort(found.delay[1:]) * C == pytest.approx(np.sort(lengths), abs=0.3)

"""Channel responses that do not fit the model, or cannot give an answer; and bad input."""

import numpy as np
import pytest

import fastmusic as fm
from tests.paths.channels import (
    DIRECT,
    FREQUENCIES,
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

PERIOD = C / 3e6


def doubted(name, values, *arguments, **keywords):
    with pytest.warns(fm.DoubtWarning) as caught:
        found = find(values, *arguments, **keywords)
    assert name in found.doubts
    assert any(str(each.message).startswith(name) for each in caught)
    return found


def test_a_direct_path_longer_than_the_period_is_unwrapped_by_its_wavefront():
    frequencies, place = 3.5e9 + 100e6 * np.arange(-3, 4), np.array([4, 1, 0.5])
    values = noisy(line_of_sight(place, frequencies=frequencies), 1e-3)
    found = doubted("delay_wraps", values, frequencies=frequencies, clock="known")
    assert found.positions[0] == pytest.approx(place, abs=0.01)
    assert "3 m" in found.notes[0]


def test_a_region_deeper_than_the_period_leaves_the_length_open():
    values = noisy(line_of_sight(np.array([40, 5, 0])), 0.1)
    assert find(values, clock="known", distance=(1, 90)).distance[0] == pytest.approx(40.3, abs=0.1)
    doubted("delay_wraps", values, clock="known", distance=(1, 500))


def test_echoes_all_round_the_period():
    values = channel(lengths=LENGTHS[0] + PERIOD * np.array([0, 0.35, 0.7]))
    assert strays(doubted("delay_wraps", noisy(values, 0.01))) < 4


@pytest.mark.parametrize("clock", ["unknown", "known"])
def test_an_echo_whose_wavefront_shows_that_it_wrapped(clock):
    frequencies, places = 3.5e9 + 50e6 * np.arange(-8, 8), np.array([DIRECT, [6, -3, 2]])
    lengths = np.linalg.norm(places, axis=1)
    values = noisy(channel(places, lengths, [1, 0.5], frequencies=frequencies), 1e-4)
    found = doubted("delay_wraps", values, frequencies=frequencies, clock=clock)
    assert strays(found) < 4
    assert found.delay * C == pytest.approx(lengths, abs=0.01)


def test_a_faint_first_path_may_be_a_wrapped_echo():
    values = channel(lengths=LENGTHS + np.array([0, 0, 0.8 * PERIOD]), gains=[1, 0.5, 0.1])
    doubted("uncertain_direct", noisy(values, 0.01))


@pytest.mark.filterwarnings("ignore::fastmusic.DoubtWarning")
def test_a_path_that_could_be_noise_does_not_displace_the_transmitter():
    """An earlier path grows through the limit of detection: unseen, then doubted, then first."""
    outcomes = []
    for energy in np.geomspace(8, 64, 30):
        gains = np.sqrt(np.array([150, energy]) / (len(FREQUENCIES) * 64))
        found = find(noisy(channel(PLACES[:2], [12.0, 6.0], gains), 1.0))
        is_first = found.positions[0, 1] < 0
        outcomes.append(2 if is_first else int("uncertain_direct" in found.doubts))
    assert outcomes == sorted(outcomes)
    assert set(outcomes) == {0, 1, 2}


@pytest.mark.parametrize("offset", [2.0, -1.0, -3.0])
def test_a_clock_that_the_wavefront_belies(offset):
    images = np.array([DIRECT, [3, -4, 1]])
    values = channel(images, np.linalg.norm(images, axis=1) + offset, [1, 0.5])
    assert strays(doubted("wrong_clock", noisy(values, 0.01), clock="known")) < 4


def test_packets_out_of_step_under_a_known_clock():
    values = noisy(in_packets(line_of_sight(), [0, 0, 0], np.array([1, 1j, 1])), 0.01)
    doubted("wrong_clock", values, clock="known")


@pytest.mark.parametrize("packets", [1, 6])
def test_noise_alone(packets):
    values = noisy(np.zeros((32, 64, packets)), 1)
    assert len(doubted("weak_source", values)) == 0
    doubted("weak_source", values, num_sources=1)


def test_more_paths_asked_for_than_there_are():
    assert len(doubted("fewer_sources", noisy(channel(), 0.01), num_sources=5)) == 3


def test_no_echo_stands_in_for_a_transmitter_outside_the_region():
    assert len(doubted("outside_region", noisy(channel(), 0.01), azimuth=(-1, -0.3))) == 0


@pytest.mark.parametrize("clock", ["unknown", "known"])
def test_the_opposite_sign_of_phase(clock):
    doubted("phase_sign", noisy(channel(), 0.01).conj(), clock=clock)


@pytest.mark.parametrize("axis", [0, 1])
def test_scrambled_frequencies_or_elements(axis):
    values = np.random.default_rng(0).permutation(noisy(line_of_sight(), 0.01), axis=axis)
    doubted("unexplained", values)


def test_a_path_that_bypasses_the_surface_must_be_declared():
    link = fm.RisLink(noisy(np.zeros((4, 64)), 1), fm.random_configurations(24, 64, seed=0))
    values = line_of_sight() @ link.matrix.T + np.tile(noisy(np.zeros((32, 4)), 1e3, 1), 24)
    doubted("direct_path", noisy(values, 0.1), link=link)


def test_grating_lobes_tie_until_the_band_or_the_region_parts_them():
    array, place = fm.PlanarArray(6, 6, spacing=0.13), np.array([30, 10, 0])
    narrow = 3.5e9 + 1e3 * np.arange(16)
    values = noisy(line_of_sight(place, array, frequencies=narrow), 0.1)
    doubted("ambiguous", values, array, narrow, distance=(10, np.inf))
    limits = {"distance": (10, np.inf), "azimuth": (0.1, 0.5), "elevation": (-0.2, 0.2)}
    assert find(values, array, narrow, **limits).azimuth == pytest.approx([0.322], abs=0.01)
    found = find(noisy(line_of_sight(place, array), 0.1), array, distance=(10, np.inf))
    assert found.azimuth == pytest.approx([0.322], abs=0.01)


@pytest.mark.parametrize("clock", ["unknown", "known"])
@pytest.mark.parametrize("fault", ["phases", "ripple", "tilt"])
def test_an_imperfect_receiver_adds_no_paths_and_keeps_honest_errors(fault, clock):
    for seed in range(3):
        generator = np.random.default_rng(seed)
        factors = {
            "phases": np.exp(0.1j * generator.normal(size=64)),
            "ripple": noisy(np.ones((32, 1)), 0.003, seed),
            "tilt": np.outer(3.5e9 / FREQUENCIES, 1 + 0.5 * PANEL.positions[:, 1]),
        }
        found = find(noisy(channel() * factors[fault], 1e-4, seed), clock=clock)
        assert len(found) == 3 and strays(found) < 4


def test_errors_of_a_surface_add_no_paths_behind_a_line_of_sight():
    array = fm.PlanarArray(8, 8, wavelength=C / 3.5e9)
    for seed in range(1, 4):
        configurations = fm.random_configurations(6, 64, seed=1)
        link = fm.RisLink(fm.rician_channel(array, 16, seed=seed), configurations)
        values = channel(array=array) * noisy(np.ones(64), 0.01, seed) @ link.matrix.T
        found = find(noisy(values, 1e-3 * np.mean(np.abs(values) ** 2)), array, link=link)
        assert len(found) == 3 and strays(found) < 4


@pytest.mark.parametrize(
    ("values", "frequencies", "keywords", "message"),
    [
        (np.ones((32, 64)), FREQUENCIES, {}, "real numbers"),
        (np.full(32, 1j), FREQUENCIES, {}, r"shape \(32,\)"),
        (np.full((64, 32), 1j), FREQUENCIES, {}, "axis of frequency to the front"),
        (np.full((32, 64), np.nan + 1j), FREQUENCIES, {}, "NaN"),
        (np.full((32, 64), 1j), FREQUENCIES - 3.5e9, {}, "carrier"),
        (np.full((1, 64), 1j), [3.5e9], {}, "two or more"),
        (np.full((2, 64), 1j), [3.5e9, 3.5e9], {}, "twice"),
        (np.full((32, 64), 1j), FREQUENCIES, {"clock": True}, "clock is True"),
        (np.full((32, 64), 1j), FREQUENCIES, {"speed": 0}, "wave_speed"),
        (np.full((32, 63), 1j), FREQUENCIES, {}, "63 rows"),
        (np.full((32, 64), 0j), FREQUENCIES, {}, "zero at all frequencies"),
        (np.full((32, 64), 1e99j), FREQUENCIES, {}, "reaches 1e"),
        (
            np.full((32, 8), 1j),
            FREQUENCIES,
            {"link": fm.Link(np.ones((5, 8, 64)))},
            "5 frequencies",
        ),
    ],
)
def test_bad_input_names_its_cause(values, frequencies, keywords, message):
    with pytest.raises(ValueError, match=message):
        find(values, frequencies=frequencies, **keywords)

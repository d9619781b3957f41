"""`simulate`, `crb` and `sweep` for channel responses."""

import numpy as np
import pytest

import fastmusic as fm
from tests.paths.channels import FREQUENCIES, LENGTHS, PANEL, PLACES, C, channel, noisy

POWERS = np.array([1.0, 0.25, 0.09])
EXCESS = (LENGTHS - np.linalg.norm(PLACES, axis=1)).round(12) / C
PATHS = {"frequencies": FREQUENCIES, "powers": POWERS, "excess_delays": EXCESS}


def test_simulate_gives_the_plain_sum_and_the_noise_that_it_says():
    clean = fm.simulate(PANEL, PLACES, snr_db=np.inf, clock="known", **PATHS)
    assert clean.values == pytest.approx(channel(gains=np.sqrt(POWERS)), abs=1e-9)
    data = fm.simulate(PANEL, PLACES, snr_db=7, clock="known", num_packets=4, seed=0, **PATHS)
    power = fm.noise_power_for(PANEL, PLACES, snr_db=7, powers=POWERS, frequencies=FREQUENCIES)
    assert power == pytest.approx(10**-0.7)
    assert np.var(data.values - clean.values[..., None]) == pytest.approx(power, rel=0.05)


def test_an_unknown_clock_gives_each_packet_a_delay_and_a_phase():
    data = fm.simulate(
        PANEL, PLACES, snr_db=np.inf, clock="unknown", num_packets=2, seed=0, **PATHS
    )
    turns = data.values / channel(gains=np.sqrt(POWERS))[..., None]
    steps = turns[1:] / turns[:-1]
    assert np.abs(turns) == pytest.approx(1)
    assert steps == pytest.approx(np.broadcast_to(steps[0, 0], steps.shape))
    assert abs(steps[0, 0, 0] - steps[0, 0, 1]) > 0.01


def finite_difference_bound(clock, link, places, lengths, noise_power):
    """With all unknown: places, lengths, gains, two packets' offsets, and any bypassing path."""
    count, frequencies = len(places), FREQUENCIES[::4]
    offsets = (frequencies - frequencies.mean())[:, None]

    def mean(x):
        at, ways, real, imag, late = np.split(x, np.array([3, 4, 5, 6]) * count)
        at = at.reshape(count, 3)
        if clock == "known":
            ways = np.append(np.linalg.norm(at[0]), ways[1:])
        # The gains take up the carrier's phase, which keeps the differences well conditioned.
        gains = (real + 1j * imag) * np.exp(2j * np.pi * frequencies.mean() * (ways - lengths) / C)
        values = channel(at, ways, gains, frequencies=frequencies)
        values = values if link is None else values @ link.matrix.T
        turn = (1 + late[0] + 1j * late[1]) * np.exp(-2j * np.pi * offsets * late[2] / C)
        return np.stack([values, values * (turn if clock == "unknown" else 1)]).ravel()

    truth = np.concatenate([places.ravel(), lengths, np.sqrt(POWERS), np.zeros(count + 3)])
    steps = 1e-6 * np.eye(len(truth))
    slopes = np.array([(mean(truth + step) - mean(truth - step)) / 2e-6 for step in steps])
    if link is not None:
        blocks = slopes.reshape(len(truth), -1, len(link.configurations), len(link.channel))
        slopes = (blocks - blocks.mean(axis=2, keepdims=True)).reshape(len(truth), -1)
    slopes = slopes[np.abs(slopes).max(axis=1) > 0]
    inverse = np.linalg.inv(2 * (slopes.conj() @ slopes.T).real / noise_power)
    return np.array([inverse[3 * k : 3 * k + 3, 3 * k : 3 * k + 3] for k in range(count)])


@pytest.mark.parametrize("clock", ["unknown", "known"])
@pytest.mark.parametrize("has_link", [False, True])
def test_the_bound_is_the_inverse_of_a_finite_difference_fisher_matrix(clock, has_link):
    configurations = fm.random_configurations(6, 64, seed=0)
    link = fm.RisLink(noisy(np.zeros((4, 64)), 1), configurations, True) if has_link else None
    # The second path lies within a beam and a delay cell of the first.
    places = np.array([PLACES[0], [1.8, 0.8, -0.1], PLACES[2]])
    excess = np.array([0, 1.1, 6])
    lengths = np.linalg.norm(places, axis=1) + excess
    settings = PATHS | {"frequencies": FREQUENCIES[::4], "excess_delays": excess / C}
    bound = fm.crb(
        PANEL, places, noise_power=0.3, link=link, clock=clock, num_packets=2, **settings
    )
    expected = finite_difference_bound(clock, link, places, lengths, 0.3)
    assert bound == pytest.approx(expected, rel=1e-4, abs=1e-10)


def test_the_error_bars_are_the_bound():
    for clock in "unknown", "known":
        data = fm.simulate(PANEL, PLACES, snr_db=30, clock=clock, num_packets=3, seed=0, **PATHS)
        bound = fm.crb(PANEL, PLACES, noise_power=1e-3, clock=clock, num_packets=3, **PATHS)
        found = fm.locate(data, PANEL, distance=(0.5, 6))
        traces = [np.trace(each, axis1=1, axis2=2) for each in (found.covariance, bound)]
        assert traces[0] == pytest.approx(traces[1], rel=0.15)


def test_a_line_leaves_one_coordinate_unbounded():
    array = fm.PlanarArray(16, 1, spacing=0.042)
    settings = {"powers": 1, "noise_power": 1, "frequencies": FREQUENCIES, "clock": "known"}
    assert np.isinf(fm.crb(array, [2, 1, 0], **settings)[0].diagonal()).tolist() == [0, 0, 1]


def test_sweeps_through_a_link_that_changes_with_frequency():
    channel_ = noisy(np.zeros((8, 4, 64)), 1 / 64)
    link = fm.RisLink(channel_, fm.random_configurations(16, 64, seed=0), direct_path=True)
    settings = PATHS | {"frequencies": FREQUENCIES[::4], "clock": "known", "link": link}
    scene = fm.Scene(PANEL, PLACES, (0.5, 6), azimuth=(-1, 1), direct_path_db=30, **settings)
    result = fm.sweep(scene, "num_sources", [1, 2], noise_power=1e-3, trials=6, progress=False)
    for row in result:
        assert row.found == 1 and 0.3 * row.bound < row.rmse < 2 * row.bound


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"num_snapshots": 3}, "num_packets"),
        ({"clock": "late"}, "clock is 'late'"),
        ({"excess_delays": [1e-9, 0, 0]}, "for the direct path"),
        ({"excess_delays": [0, -1e-9, 0]}, "negative"),
        ({"powers": np.eye(3)}, "one for each path"),
        ({"link": fm.Link(np.ones((4, 63)))}, "63 elements"),
    ],
)
def test_bad_settings_name_their_cause(settings, message):
    with pytest.raises(ValueError, match=message):
        fm.simulate(PANEL, PLACES, snr_db=0, **PATHS | {"clock": "known"} | settings)

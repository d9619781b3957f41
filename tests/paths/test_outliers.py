"""Channel responses with a spur, a broken chain or a bad packet."""

import numpy as np
import pytest

import fastmusic as fm
from tests.paths.channels import FREQUENCIES, PANEL, channel, find, in_packets, noisy, strays
from tests.scenery import doubting, gaussian

PACKETS = 6


def received(clock, seed):
    is_free = clock == "unknown"
    delays, turns = is_free * np.random.default_rng(seed).random((2, PACKETS))
    return noisy(in_packets(channel(), 40e-9 * delays, np.exp(2j * np.pi * turns)), 0.1, seed)


# Where each fault lies, its shape, and its doubt.
FAULTS = {
    "carrier leak": (np.s_[16], (64, 1), "impulses"),
    "two spurs": (np.s_[[3, 20]], (2, 64, PACKETS), "impulses"),
    "broken chain": (np.s_[:, 9], (32, PACKETS), "faulty_rows"),
    "first packet": (np.s_[..., 0], (32, 64), "impulses"),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("clock", ["known", "unknown"])
def test_an_outlier_is_named_and_costs_no_accuracy(fault, clock):
    where, shape, doubt = FAULTS[fault]
    values = received(clock, 0)
    sound = find(values, clock=clock)
    values[where] += 100 * gaussian(1, *shape)
    with doubting(doubt):
        found = find(values, clock=clock)
    assert found.doubts == (doubt,)
    assert len(found) == 3
    assert strays(found) < 4
    np.testing.assert_allclose(found.std, sound.std, rtol=0.2)
    np.testing.assert_allclose(found.power, sound.power, rtol=0.1)
    assert found.noise_power == pytest.approx(0.1, rel=0.1)


def test_outliers_of_each_kind_are_left_out_in_turn():
    values = received("unknown", 1)
    for seed, name in enumerate(["two spurs", "broken chain", "first packet"]):
        values[FAULTS[name][0]] += 30 * gaussian(seed, *FAULTS[name][1])
    with doubting("impulses", "faulty_rows"):
        found = find(values)
    assert strays(found) < 4
    for part in "2 of the frequencies", "1 of the rows", "1 of the packets":
        assert part in " ".join(found.notes)


def test_a_loud_packet_that_holds_the_channel_is_no_outlier():
    values = received("unknown", 2)
    values[..., 2] *= 30
    assert find(values).doubts == ()


def test_a_loud_row_behind_a_link_is_left_out():
    link = fm.RisLink(gaussian(0, 48, 64) / 8, np.ones((1, 64)))
    values = noisy(channel() @ link.matrix.T, 0.01)
    values[:, 5] += 50 * gaussian(1, len(FREQUENCIES))
    with doubting("faulty_rows"):
        assert strays(find(values, PANEL, link=link)) < 4

"""Spectra, grid searches and baselines of a channel response, against plain sums."""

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
    in_packets,
    noisy,
)

SMALL = fm.CartesianGrid([1.2, 1.5, 2.5], [-1.0, 0.4], [-0.2, 0.8])
ROOM = fm.CartesianGrid([1.2, 1.5, 2, 3], np.linspace(-1, 1.5, 26), np.linspace(-0.4, 0.8, 13))


def matched(values, clock, matrix, decays):
    """At each point of `SMALL`: the mean of |bᴴy|² over the packets, and ‖b‖²."""
    points = np.stack(np.meshgrid(SMALL.x, SMALL.y, SMALL.z, indexing="ij"), -1).reshape(-1, 3)
    ways = np.linalg.norm(points[:, None] - PANEL.positions, axis=2)
    waves = np.exp(-2j * np.pi * FREQUENCIES[:, None, None] * ways / C)
    waves = (waves * (np.linalg.norm(points, axis=1)[:, None] / ways) ** decays) @ matrix.mT
    sums = waves.conj() @ values
    if clock == "known":
        powers = np.abs(sums.sum(axis=0).mean(axis=1)) ** 2
    else:
        powers = (np.abs(np.fft.fft(sums, 2**14, axis=0)) ** 2).max(axis=0).mean(axis=1)
    return powers.reshape(SMALL.shape), (np.abs(waves) ** 2).sum(axis=(0, 2)).reshape(SMALL.shape)


@pytest.mark.parametrize("clock", ["unknown", "known"])
@pytest.mark.parametrize("model", ["exact", "free_space"])
@pytest.mark.parametrize("has_link", [False, True])
def test_spectra_are_the_coherent_sums(clock, model, has_link):
    matrix = noisy(np.zeros((32, 10, 64)), 1) if has_link else np.eye(64)
    delays = [0, 0 if clock == "known" else 5e-8]
    values = noisy(matrix @ in_packets(channel(), delays, 1), 0.1)
    data = fm.ChannelResponse(values, FREQUENCIES, clock=clock)
    settings = {"link": fm.Link(matrix) if has_link else None, "model": model}
    powers, norms = matched(values, clock, matrix, model == "free_space")
    packets = values.mean(axis=2, keepdims=True) if clock == "known" else values
    energy = (np.abs(packets) ** 2).sum() / packets.shape[2]
    load = 0.01 * energy / values[..., 0].size
    expected = {
        fm.spectrum_3d: 1 / (1 - powers / (norms * energy)),
        fm.baselines.bartlett_spectrum: powers / norms**2,
        fm.baselines.mvdr_spectrum: load / (norms - powers / (energy + load)),
    }
    for spectrum, truth in expected.items():
        assert spectrum(data, PANEL, SMALL, **settings) == pytest.approx(truth, rel=1e-3)


@pytest.mark.parametrize("clock", ["unknown", "known"])
def test_the_highest_peak_is_the_transmitter(clock):
    data = fm.ChannelResponse(noisy(channel(), 0.1), FREQUENCIES, clock=clock)
    for found in (
        fm.music_3d(data, PANEL, ROOM, refine=False),
        fm.baselines.bartlett(data, PANEL, ROOM, num_sources=1),
        fm.baselines.mvdr(data, PANEL, ROOM, num_sources=1),
    ):
        assert found.positions == pytest.approx(np.array([DIRECT]))
        assert found.delay * C == pytest.approx(LENGTHS[:1], abs=0.03)
    refined = fm.music_3d(data, PANEL, ROOM, num_sources=3)
    located = fm.locate(data, PANEL, distance=(1, 4))
    assert refined.positions == pytest.approx(located.positions, abs=0.02)


def test_matching_pursuit_gives_the_earliest_path_first():
    gains = GAINS * [0.4, 2, 1]
    data = fm.ChannelResponse(noisy(channel(gains=gains), 1e-3), FREQUENCIES)
    found = fm.baselines.omp(data, PANEL, ROOM, num_sources=3)
    assert found.positions == pytest.approx(PLACES)
    assert np.abs(found.gains) == pytest.approx(np.abs(gains), abs=0.01)
    assert found.echo_of.tolist() == [-1, 0, 0]


def test_a_peak_of_noise_is_doubted():
    data = fm.ChannelResponse(noisy(np.zeros((32, 64)), 1), FREQUENCIES)
    with pytest.warns(fm.DoubtWarning, match="weak_source"):
        fm.baselines.bartlett(data, PANEL, SMALL, num_sources=1)


def test_what_needs_one_frequency_refuses_a_response():
    data, array = fm.ChannelResponse(channel(), FREQUENCIES), fm.PlanarArray(8, 8, wavelength=0.1)
    with pytest.raises(TypeError, match="ChannelResponse"):
        fm.signal_subspace(data)
    with pytest.raises(TypeError, match="ChannelResponse"):
        fm.music_decoupled(data, array, fm.SphericalGrid([0, 0.1], 0, 2))

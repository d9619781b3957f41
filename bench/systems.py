"""Accuracy on the usual RIS set-up: `python -m bench.systems [--trials N]`.

28 GHz, 32 × 32 elements on a wall, antennas in line of sight, 256 random two-bit configurations,
known pilots, and a direct path 30 dB above the surface's.
"""

import argparse
from dataclasses import dataclass

import numpy as np

import fastmusic as fm
from bench.judging import print_table
from fastmusic.model.bound import covariances_from, position_information
from fastmusic.model.measurement import Measurement
from fastmusic.model.pilots import checked_pilots
from fastmusic.search.panel import common_rays, to_position
from fastmusic.simulation.channels import complex_normal
from fastmusic.sources import doubts_unspoken

WAVELENGTH = 299_792_458 / 28e9
# In radians, from the peak to the first null.
BEAM = 2 / 32
BOX = (1, 6), (1, 6), (0.5, 2)
USERS = np.array([[2.0, 3.6, 1.2], [3.0, 2.0, 1.5], [1.5, 2.2, 1.0]])
PANELS = [
    fm.PlanarArray(32, 32, wavelength=WAVELENGTH, center=(0, 3, 2)),
    fm.PlanarArray(32, 32, wavelength=WAVELENGTH, center=(3, 0, 2), facing=(0, 1, 0)),
]


def link_of(panel, antennas, seed=0):
    station = np.array([4, 5, 2.5]) + np.outer(range(antennas), [0, WAVELENGTH / 2, 0])
    configurations = fm.random_configurations(256, len(panel), bits=2, seed=seed)
    return fm.RisLink(fm.line_of_sight_channel(panel, station), configurations, direct_path=True)


@dataclass(frozen=True)
class System:
    name: str
    antennas: int
    pilots: np.ndarray
    panels: int = 1


CORRELATED = fm.random_configurations(3, 4, seed=1)
CHANGING = fm.random_configurations(3, 256, bits=2, seed=1)[..., None]
SYSTEMS = [
    System("1 user, 1 antenna", 1, np.ones((1, 1))),
    System("3 users, 8 antennas, orthogonal pilots", 8, fm.dft_configurations(3, 3)),
    System("3 users, 1 antenna, 4 random symbols", 1, CORRELATED),
    System("3 users, 1 antenna, 1 changing symbol", 1, CHANGING),
    System("1 user, 1 antenna, two panels", 1, np.ones((1, 1)), 2),
    System("3 users, 1 antenna, orthogonal pilots, two panels", 1, fm.dft_configurations(3, 3), 2),
]


def score_at_truth(recording, users, noise_power):
    """The gradient of the log-likelihood by the positions, with the gains unknown."""
    array, link, count = recording.array, recording.link, len(users)
    model = Measurement.of(array, "exact", link, checked_pilots(recording.pilots, link))
    rays = common_rays(users, array)
    responses, slopes = np.split(model.columns(rays), [count], axis=1)
    noise = model.flattened(recording.data[..., None])[:, 0] - responses.sum(axis=1)
    noise -= responses @ np.linalg.lstsq(responses, noise)[0]
    by_ray = 2 * (noise.conj() @ slopes).real.reshape(count, 3, 1) / noise_power
    return np.linalg.solve(to_position(rays, array).mT, by_ray).ravel()


def measure(system, is_angular, trials, seed):
    """At the SNR at which the worst user's bound, across its ray or in all, is a tenth of a beam.

    Gives that SNR, the RMSE over the bound, the same without the luck of the draw, and the share of
    the trials with a doubt. The luck is that of F⁻¹·score, whose mean square is exactly the bound.
    """
    users, pilots = USERS[: len(system.pilots)], system.pilots
    parts = [(panel, link_of(panel, system.antennas)) for panel in PANELS[: system.panels]]
    levels = [fm.noise_power_for(p, users, snr_db=0, link=link, pilots=pilots) for p, link in parts]
    information = sum(
        position_information(panel, users, 1, level, None, link, "exact", pilots)
        for (panel, link), level in zip(parts, levels, strict=True)
    )
    distances = np.linalg.norm(users - PANELS[0].center, axis=1, keepdims=True)
    directions = (users - PANELS[0].center) / distances
    counted = np.eye(3) - is_angular * directions[:, None] * directions[..., None]
    bounds = (counted @ covariances_from(information)).trace(axis1=1, axis2=2)
    snr = (bounds / (BEAM / 10 * distances[:, 0]) ** 2).max()
    settings = {"snr_db": 10 * np.log10(snr), "pilots": pilots, "direct_path_db": 30}
    locator = fm.Locator(PANELS[0], box=BOX, link=parts[0][1], pilots=pilots)
    generator, squares, doubted = np.random.default_rng(seed), [], []
    for _ in range(trials):
        recordings, score = [], 0
        for (panel, link), level in zip(parts, levels, strict=True):
            data = fm.simulate(panel, users, link=link, seed=generator, **settings)
            recordings.append(fm.Recording(data, panel, link, pilots))
            score += score_at_truth(recordings[-1], users, level / snr)
        with doubts_unspoken():
            found = fm.locate_jointly(recordings, box=BOX) if len(parts) > 1 else locator(data)
        errors = (
            (found.directions - directions) * distances if is_angular else found.positions - users
        )
        # A user who is not found errs by its whole distance.
        errors = np.where(np.isnan(errors), directions * distances, errors)
        ideal = (counted @ np.linalg.solve(snr * information, score).reshape(-1, 3, 1))[..., 0]
        squares.append([(each**2).sum(axis=1) * snr / bounds for each in (errors, ideal)])
        doubted.append(bool(found.doubts))
    ours, luck = np.mean(squares, axis=(0, 2))
    return settings["snr_db"], np.sqrt(ours), np.sqrt(ours - luck + 1), np.mean(doubted)


def channel_errors(trials):
    """The NMSE in dB of a hybrid line array's channel, from `locate` and from `omp`."""
    line = fm.PlanarArray(256, 1, wavelength=WAVELENGTH)
    grid = fm.SphericalGrid(
        np.arcsin(np.linspace(-0.9, 0.9, 512)), 0, 1 / np.linspace(1 / 40, 1 / 4, 16)
    )
    locator, errors = fm.Locator(line, distance=(4, 40), elevation=0, num_sources=3), []
    for trial in range(trials):
        generator = np.random.default_rng(trial)
        link = fm.Link(fm.random_configurations(64, 256, seed=generator))
        angles, distances = generator.uniform(-np.pi / 3, np.pi / 3, 3), generator.uniform(5, 30, 3)
        paths = fm.steering(line, fm.spherical_to_cartesian(angles, 0, distances))
        channel = paths @ complex_normal(generator, (3, 1))
        data = link.matrix @ channel
        data += complex_normal(generator, data.shape, np.mean(np.abs(data) ** 2) / 100)
        with doubts_unspoken():
            both = locator(data, link), fm.baselines.omp(data, line, grid, num_sources=3, link=link)
        gaps = [fm.steering(line, each.positions) @ each.gains - channel[:, 0] for each in both]
        errors.append((np.linalg.norm(gaps, axis=1) / np.linalg.norm(channel)) ** 2)
    return 10 * np.log10([np.mean(errors, axis=0), np.median(errors, axis=0)]).T


def rows(trials):
    for index, system in enumerate(SYSTEMS):
        for is_angular in [True, False] if system.panels == 1 else [False]:
            count, kind = trials // len(system.pilots), "direction" if is_angular else "position"
            snr_db, *ratios, doubted = measure(system, is_angular, count, [index, is_angular])
            figures = (f"{ratio:.2f}" for ratio in ratios)
            yield system.name, kind, f"{snr_db:.0f}", count, *figures, f"{doubted:.0%}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=150, help="trials times users, in each row")
    trials = parser.parse_args().trials
    titles = "System", "Error in", "SNR (dB)", "Trials", "RMSE / bound", "Without luck", "Doubted"
    print_table(titles, rows(trials))
    pairs = zip(("locate", "omp"), channel_errors(trials // 3), strict=True)
    print_table(
        ("Hybrid line array", "Mean NMSE (dB)", "Median (dB)"),
        [(name, f"{mean:.1f}", f"{median:.1f}") for name, (mean, median) in pairs],
    )

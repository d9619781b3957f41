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
from fastmusic.simulation.channels import complex_normal
from fastmusic.sources import doubts_unspoken

WAVELENGTH = 299_792_458 / 28e9
# In radians, from the peak to the first null.
BEAM = 2 / 32
BOX = (0.5, 6), (0.5, 6), (0.5, 2)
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


def ratios(system, measure, beams, trials):
    """The SNR at which the worst user's bound is so many beams; the RMSE over the bound there; and
    the share of the trials with a doubt. `measure` is "direction" or "position"."""
    users, pilots = USERS[: len(system.pilots)], system.pilots
    parts = [(panel, link_of(panel, system.antennas)) for panel in PANELS[: system.panels]]
    information = 0
    for panel, link in parts:
        noise = fm.noise_power_for(panel, users, snr_db=0, link=link, pilots=pilots)
        information += position_information(panel, users, 1, noise, None, link, "exact", pilots)
    distances = np.linalg.norm(users - PANELS[0].center, axis=1)
    directions = (users - PANELS[0].center) / distances[:, None]
    covariances = covariances_from(information)
    bounds = covariances.trace(axis1=1, axis2=2)
    if measure == "direction":
        bounds -= np.einsum("ki,kij,kj->k", directions, covariances, directions)
    snr = (bounds / (beams * BEAM * distances) ** 2).max()
    locator = fm.Locator(PANELS[0], box=BOX, link=parts[0][1], pilots=pilots)
    squares, doubted = [], []
    for trial in range(trials):
        settings = {"snr_db": 10 * np.log10(snr), "pilots": pilots, "direct_path_db": 30}
        recordings = [
            fm.Recording(
                fm.simulate(panel, users, link=link, seed=[trial, i], **settings),
                panel,
                link,
                pilots,
            )
            for i, (panel, link) in enumerate(parts)
        ]
        with doubts_unspoken():
            is_joint = system.panels > 1
            found = (
                fm.locate_jointly(recordings, box=BOX) if is_joint else locator(recordings[0].data)
            )
        errors = found.positions - users
        if measure == "direction":
            errors = (found.directions - directions) * distances[:, None]
        # A user who is not found errs by its whole distance.
        squares.append(np.where(np.isnan(errors[:, 0]), distances**2, (errors**2).sum(axis=1)))
        doubted.append(bool(found.doubts))
    return 10 * np.log10(snr), np.sqrt(np.mean(squares / (bounds / snr))), np.mean(doubted)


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
    for system in SYSTEMS:
        levels = [("direction", 0.1)] * (system.panels == 1) + [("position", 0.1)]
        for measure, beams in levels:
            count = trials // len(system.pilots)
            snr_db, ratio, doubted = ratios(system, measure, beams, count)
            yield system.name, measure, f"{snr_db:.0f}", count, f"{ratio:.2f}", f"{doubted:.0%}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=450, help="trials times users, in each row")
    trials = parser.parse_args().trials
    titles = "System", "A tenth of a beam in", "SNR (dB)", "Trials", "RMSE / bound", "Doubted"
    print_table(titles, rows(trials))
    pairs = zip(("locate", "omp"), channel_errors(trials // 2), strict=True)
    print_table(
        ("Hybrid line array", "Mean NMSE (dB)", "Median (dB)"),
        [(name, f"{mean:.1f}", f"{median:.1f}") for name, (mean, median) in pairs],
    )

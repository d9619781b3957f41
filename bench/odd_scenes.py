"""Scenes far from the paper's: `python -m bench.odd_scenes`. How often is an error silent?

Scene n draws all from the seed n: an array of 12 to 225 elements, one to six sources, 1 to 1,000
snapshots, and perhaps a link, coherence, unknown gains, an unknown K, or a bare covariance.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import fastmusic as fm
from bench.judging import FOUND_WITHIN, is_in_own_beam, print_table, share, with_gain_errors
from fastmusic.simulation.channels import complex_normal
from fastmusic.simulation.matching import position_errors

WAVELENGTH = 0.3
SCATTERERS = 30


@dataclass(frozen=True)
class OddScene:
    array: fm.Array
    truth: np.ndarray
    data: np.ndarray | fm.Covariance
    options: dict
    bound: np.ndarray
    gain_error: float


def _draw_array(generator):
    kind = generator.choice(["planar", "flat", "solid", "ring"])
    if kind == "planar":
        sides = generator.integers(4, 16, 2)
        return fm.PlanarArray(*sides, wavelength=WAVELENGTH, spacing=generator.uniform(0.08, 0.15))
    count, radius = generator.choice([12, 24, 64, 128]), generator.uniform(0.3, 1.2)
    elements = generator.uniform(-radius, radius, (count, 3))
    if kind == "ring":
        turns = np.arange(count) * 2 * np.pi / count
        elements[:, 1:] = np.column_stack([np.cos(turns), np.sin(turns)]) * min(
            radius, 0.03 * count
        )
    elements[:, 0] *= kind == "solid"
    return fm.Array(elements, wavelength=WAVELENGTH)


def _draw_powers(generator, count):
    """Within 15 dB of each other, and coherent one time in four."""
    powers = 10 ** generator.uniform(-1.5, 0, count)
    if generator.random() >= 0.25 or count == 1:
        return powers
    paths = complex_normal(generator, (count, int(generator.integers(1, count))))
    paths *= (np.sqrt(powers) / np.linalg.norm(paths, axis=1))[:, None]
    return paths @ paths.conj().T


def _scattered(generator, array, place, spread, length):
    """Unit power from scatterers around a place, so many beams rms to each side in both angles."""
    beam = WAVELENGTH / np.ptp(array.positions, axis=0).max()
    offsets = spread * beam * generator.normal(size=(2, SCATTERERS))
    angles = place[:2, None] + offsets - offsets.mean(axis=1, keepdims=True)
    waves = fm.steering(array, array.center + fm.spherical_to_cartesian(*angles, place[2]))
    return waves @ complex_normal(generator, (SCATTERERS, length)) / SCATTERERS**0.5


def draw(seed, spread=0.0):
    generator = np.random.default_rng(seed)
    array = _draw_array(generator)
    size, radius = len(array), np.linalg.norm(array.positions - array.center, axis=1).max()
    near = 1.5 * radius
    far = max(2 * near, min(6 * radius, 4 * radius**2 / WAVELENGTH))
    count = int(generator.integers(1, min(6, size // 5 + 1) + 1))
    angles = generator.uniform(-1.1, 1.1, (2, count))
    reach = generator.uniform(1.1 * near, 0.9 * far, count)
    truth = array.center + fm.spherical_to_cartesian(*angles, reach)
    length = int(generator.choice([1, 4, 20, 100, 1000]))
    snr_db = generator.choice([0, 10, 20, 40]) + (15 if length < 5 else 0)
    given = {"powers": _draw_powers(generator, count), "link": None}
    if generator.random() < 0.3:
        given["link"] = fm.RisLink(fm.rician_channel(array, size // 3, seed=generator))
    options = {"distance": (near, far), "link": given["link"]}
    options["num_sources"] = count if generator.random() < 0.5 else None
    gain_error, is_covariance = generator.choice([0, 0, 0, 0.1, 0.3]), generator.random() < 0.2
    actual = with_gain_errors(array, gain_error, generator)
    data = fm.simulate(actual, truth, snr_db=snr_db, num_snapshots=length, seed=generator, **given)
    noise = fm.noise_power_for(actual, truth, snr_db=snr_db, **given)
    bound = fm.crb(array, truth, noise_power=noise, num_snapshots=length, **given)
    if spread:
        powers = given["powers"].real
        powers = powers.diagonal() if powers.ndim == 2 else powers
        place = np.vstack([angles, reach])[:, powers.argmax()]
        waves = powers.max() ** 0.5 * _scattered(generator, actual, place, spread, length)
        data += waves if given["link"] is None else given["link"].matrix @ waves
    if is_covariance:
        data = fm.Covariance(data @ data.conj().T / length)
    root_trace = np.sqrt(np.trace(bound, axis1=1, axis2=2))
    return OddScene(array, truth, data, options, root_trace, gain_error)


def is_right(scene, found):
    """The count is, and each source is within 5 times its bound or inside its own beam."""
    is_near = position_errors(found, scene.truth, scene.array.center) <= FOUND_WITHIN * scene.bound
    is_placed = is_near | is_in_own_beam(scene.array, found, scene.truth)
    return len(found) == len(scene.truth) and bool(is_placed.all())


def judge(seed, spread=0.0):
    """Whether the array is ideal, K is given, the answer is right, and it is doubted."""
    scene = draw(seed, spread)
    with warnings.catch_warnings(action="ignore", category=fm.DoubtWarning), fm.num_threads(1):
        found = fm.locate(scene.data, scene.array, **scene.options)
    is_given = scene.options["num_sources"] is not None
    return scene.gain_error == 0, is_given, is_right(scene, found), bool(found.doubts)


def _rows(verdicts):
    is_ideal, is_given, right, doubted = np.array(verdicts).T
    for ideal, array in (True, "Ideal"), (False, "Unknown gains"):
        for given, count in (True, "given"), (False, "left out"):
            group = (is_ideal == ideal) & (is_given == given)
            silent = (~right & ~doubted)[group]
            yield array, count, share(right[group]), share(silent), share(doubted[group & right])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=100_000, help="the first seed")
    parser.add_argument("--scenes", type=int, default=4000)
    parser.add_argument("--spread", type=float, default=0, help="of the strongest source, in beams")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.scenes)
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        verdicts = list(pool.map(partial(judge, spread=options.spread), seeds, chunksize=10))
    print(f"Odd scenes, seeds {seeds[0]} to {seeds[-1]}.\n")
    titles = "Array", "K", "Right", "Wrong, with no doubt", "Doubted, of the right"
    print_table(titles, _rows(verdicts))


if __name__ == "__main__":
    main()

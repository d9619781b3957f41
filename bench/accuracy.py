"""The accuracy table: `python -m bench.accuracy [--trials N]`. Tests run cuts of it.

Trial n of a row draws from the seed (row's seed, n), and its channel from (row's seed, n // 20):
the published method factorises every new channel, which takes longer than all else.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import chi2
from threadpoolctl import threadpool_limits

import fastmusic as fm
from bench.judging import FOUND_WITHIN, is_in_own_beam, print_table, share, with_gain_errors
from fastmusic.simulation.matching import matched_positions, position_errors

TRIALS_A_CHANNEL = 20


@dataclass(frozen=True)
class Row:
    scene: fm.Scene
    snr_db: float
    seed: int
    # Users drawn anew in each trial, between these distances.
    spread: tuple[float, float] | None = None
    is_count_known: bool = True
    # The rms of each element's unknown complex log-gain, drawn anew in each trial.
    gain_error: float = 0.0


def figure_row(figure, count, snr_db):
    return Row(fm.paper_scene(figure, count), snr_db, 1000 * figure + 100 * count + snr_db)


def random_row(side, snr_db, num_configurations=None, is_count_known=True):
    figure, spread = (2, (4, 20)) if side == 25 else (3, (1.2, 3))
    scene = replace(fm.paper_scene(figure), distance=spread, num_configurations=num_configurations)
    seed = 10_000 * side + 100 * (num_configurations or 0) + 50 + snr_db
    return Row(scene, snr_db, seed, spread, is_count_known)


def _trials(row, numbers):
    """Each trial's link, users, powers and generator."""
    scene, links = row.scene, {}
    for number in numbers:
        group = number // TRIALS_A_CHANNEL
        if group not in links:
            links = {group: scene.draw(0, np.random.SeedSequence([row.seed, 1, group])).link}
        generator, truth = np.random.default_rng([row.seed, 0, number]), scene.positions
        if row.spread:
            angles = generator.uniform(-np.pi / 3, np.pi / 3, (2, len(truth)))
            truth = fm.spherical_to_cartesian(*angles, generator.uniform(*row.spread, len(truth)))
        yield links[group], truth, fm.free_space_powers(scene.array, truth), generator


def measure(row, numbers, with_paper=False):
    """A record array with an entry for each trial and user."""
    scene, count = row.scene, len(row.scene.positions)
    locator = fm.Locator(
        scene.array, distance=scene.distance, num_sources=count if row.is_count_known else None
    )
    angles = np.radians(np.linspace(-80, 80, 100))
    grid = fm.SphericalGrid(angles, angles, np.linspace(*scene.distance, 100))
    records = []
    for link, truth, powers, generator in _trials(row, numbers):
        given = {"powers": powers, "link": link}
        actual = scene.array
        if row.gain_error:
            actual = with_gain_errors(scene.array, row.gain_error, generator)
        data = fm.simulate(
            actual, truth, snr_db=row.snr_db, num_snapshots=300, seed=generator, **given
        )
        noise = fm.noise_power_for(actual, truth, snr_db=row.snr_db, **given)
        bound = fm.crb(scene.array, truth, noise_power=noise, num_snapshots=300, **given)
        (found,) = locator.batch(data[None], link)
        published = np.full((2, count), np.nan)
        if with_paper:
            options = {"link": link, "num_sources": count}
            decoupled = fm.paper.music_decoupled(
                data, scene.array, grid, subarray=scene.subarray, **options
            )
            published[0] = position_errors(decoupled, truth)
            published[1] = position_errors(
                fm.paper.music_3d(data, scene.array, grid, method="auto", **options), truth
            )
        records.append(
            np.broadcast_arrays(
                np.sqrt(np.trace(bound, axis1=1, axis2=2)),
                position_errors(found, truth),
                is_in_ellipsoid(found, truth),
                is_in_own_beam(scene.array, found, truth),
                len(found),
                bool(found.doubts),
                *published,
            )
        )
    names = "bound,error,covered,in_beam,count,doubted,paper_decoupled,paper_3d"
    return np.rec.fromarrays(np.array(records, dtype=float).transpose(1, 0, 2), names=names)


def is_in_ellipsoid(found, truth):
    inside = np.zeros(len(truth), dtype=bool)
    for k, estimate in enumerate(matched_positions(found, truth)):
        for own in np.flatnonzero((found.positions == estimate).all(axis=1)):
            miss = truth[k] - estimate
            inside[k] = miss @ np.linalg.solve(found.covariance[own], miss) <= chi2.ppf(0.95, 3)
    return inside


def over_bound(trials, name="error"):
    return np.sqrt(np.mean(trials[name] ** 2) / np.mean(trials.bound**2))


def all_found(trials, name="error"):
    is_whole = trials["count"][:, 0] >= trials.shape[1] if name == "error" else True
    return (trials[name] <= FOUND_WITHIN * trials.bound).all(axis=1) & is_whole


def sources_in_noise(row, numbers):
    """How many sources `locate` reports in each trial of noise alone."""
    locator = fm.Locator(row.scene.array, distance=row.scene.distance)
    settings = {"snr_db": 0, "num_snapshots": 300}
    counts = []
    for link, _, _, generator in _trials(row, numbers):
        noise = fm.simulate(
            row.scene.array, np.zeros((0, 3)), link=link, seed=generator, **settings
        )
        counts.append(len(locator.batch(noise[None], link)[0]))
    return np.array(counts)


def _figure_rows(gather):
    for figure, count in (2, 4), (3, 2), (4, 1), (4, 2), (4, 3), (4, 4):
        for snr_db in 0, 10, 20:
            row = figure_row(figure, count, snr_db)
            trials = gather(measure, row)
            ratios = (over_bound(trials, name) for name in ("paper_decoupled", "paper_3d"))
            yield (
                f"Figure {figure}, K = {count}",
                f"{snr_db} dB",
                row.seed,
                f"{1000 * np.sqrt(np.mean(trials.bound**2)):.3g} mm",
                f"**{over_bound(trials):.2f}**",
                *("-" if np.isnan(ratio) else f"{ratio:,.0f}" for ratio in ratios),
                f"{trials.covered.mean():.1%}",
                int(trials.doubted[:, 0].sum()),
            )


def _random_rows(gather, kept):
    for side, snr_db, length in (
        (25, 10, None),
        (25, -10, None),
        (7, 10, None),
        (7, -10, None),
        (25, 10, 3),
    ):
        row = random_row(side, snr_db, length)
        kept.append(trials := gather(measure, row))
        good, doubted = all_found(trials), trials.doubted[:, 0] > 0
        right = good & trials.in_beam.all(axis=1)
        published = (
            "-" if np.isnan(trials[name]).any() else f"{all_found(trials, name).mean():.1%}"
            for name in ("paper_decoupled", "paper_3d")
        )
        label = f"{side}×{side}" + (f", L = {length}" if length else "")
        yield (
            label,
            f"{snr_db} dB",
            row.seed,
            f"**{good.mean():.1%}**",
            f"{trials.in_beam.all(axis=1).mean():.1%}",
            *published,
            share(doubted[~right]),
            share(doubted[right]),
        )


def _counting_rows(gather):
    for side in 25, 7:
        row = random_row(side, 0, is_count_known=False)
        trials = gather(measure, row, False)
        right = trials["count"][:, 0] == trials.shape[1]
        yield (
            f"{side}×{side}",
            row.seed,
            share(right),
            share(gather(sources_in_noise, row, None) == 0),
        )


def _doubt_rows(kept):
    good = np.concatenate([all_found(trials) for trials in kept])
    doubted = np.concatenate([trials.doubted[:, 0] > 0 for trials in kept])
    in_beam = np.concatenate([trials.in_beam.all(axis=1) for trials in kept])
    # An estimate outside its user's beam is wrong, however wide the bound.
    yield "Wrong", share(doubted[~(good & in_beam)])
    yield "Right", share(doubted[good & in_beam])


def _imperfect_rows(gather):
    for side in 25, 7:
        for gain_error in 0.1, 0.3:
            row = replace(random_row(side, 10, is_count_known=False), gain_error=gain_error)
            trials = gather(measure, row, False, every=5)
            right = (trials["count"][:, 0] == trials.shape[1]) & trials.in_beam.all(axis=1)
            yield (
                f"{side}×{side}, {gain_error:.0%}",
                row.seed,
                share(right),
                f"{100 * np.median(trials.error):.1f} cm",
                f"{trials.covered.mean():.1%}",
                int(trials.doubted[:, 0].sum()),
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000, help="in each row")
    parser.add_argument(
        "--no-paper",
        action="store_true",
        help="skip the published method, which takes most of the time",
    )
    options = parser.parse_args()
    numbers = range(options.trials)
    chunks = [numbers[start : start + TRIALS_A_CHANNEL] for start in numbers[::TRIALS_A_CHANNEL]]
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:

        def gather(function, row, with_paper=not options.no_paper, every=1):
            extra = () if with_paper is None else (with_paper,)
            parts = [pool.submit(function, row, chunk, *extra) for chunk in chunks[::every]]
            whole = np.concatenate([part.result() for part in parts])
            return whole.view(np.recarray) if whole.dtype.names else whole

        print(f"{options.trials:,} trials in each row.\n")
        published = "Published, decoupled", "Published, 3D"
        titles = (
            "Scene",
            "SNR",
            "Seed",
            "Bound",
            "RMSE over bound",
            *published,
            "In 95% ellipsoid",
            "Doubted",
        )
        print_table(titles, _figure_rows(gather))
        kept = []
        titles = (
            "Random scenes",
            "SNR",
            "Seed",
            "All users found",
            "All in their own beams",
            *published,
            "Doubted, of the wrong",
            "Doubted, of the right",
        )
        print_table(titles, _random_rows(gather, kept))
        print_table(("All random scenes", "Doubted"), _doubt_rows(kept))
        print_table(
            ("K left out", "Seed", "K right at 0 dB", "K = 0 in noise alone"),
            _counting_rows(gather),
        )
        titles = "Unknown gains", "Seed", "Right", "Median error", "In 95% ellipsoid", "Doubted"
        print_table(titles, _imperfect_rows(gather))


if __name__ == "__main__":
    main()

"""`fastmusic demo`."""

from argparse import Namespace

import numpy as np

import fastmusic as fm

from .._types import Floats
from ..io import Recording, save
from ..model.coordinates import angles_of
from ..sources import Sources
from . import picture
from .terminal import working


def run(options: Namespace) -> None:
    from ..simulation import paper_scene

    if options.plot:
        picture.require_drawable(options.plot)
    scene = paper_scene(2)
    with working():
        trial = scene.draw(options.snr, options.seed)
        recording = Recording(trial.snapshots, scene.array, trial.link)
        if options.save:
            save(options.save, recording)
        users = fm.locate(trial.snapshots, scene.array, distance=scene.distance, link=trial.link)
        if options.plot:
            region = {"distance": scene.distance}
            picture.draw_result(options.plot, recording, users, region, truth=scene.positions)
    print(
        f"The paper's figure 2: {len(scene.positions)} users, a surface of "
        f"{len(scene.array)} elements, {scene.antennas} antennas, {scene.num_snapshots} snapshots, "
        f"SNR {options.snr:g} dB\n"
    )
    print(_beside_truth(users, scene.positions))


def _beside_truth(found: Sources, truth: Floats) -> str:
    from scipy.optimize import linear_sum_assignment

    errors = np.linalg.norm(truth[:, None] - found.positions, axis=-1)
    matches = dict(zip(*linear_sum_assignment(np.nan_to_num(errors, posinf=1e9)), strict=True))
    true_values = np.column_stack([*np.degrees(angles_of(truth)), np.linalg.norm(truth, axis=1)])
    values = np.column_stack([*np.degrees([found.azimuth, found.elevation]), found.distance])
    titles = "azimuth (deg)", "elevation (deg)", "distance (m)"
    lines = [
        "user" + "".join(f"{title:>20}" for title in titles) + f"{'error':>10}",
        "    " + f"{'true':>11}{'found':>9}" * 3 + f"{'(mm)':>10}",
    ]
    for user, true in enumerate(true_values):
        match = matches.get(user)
        cells = ["-"] * 3 if match is None else [f"{value:.3f}" for value in values[match]]
        error = "missed" if match is None else f"{1e3 * errors[user, match]:.1f}"
        pairs = "".join(f"{a:11.3f}{b:>9}" for a, b in zip(true, cells, strict=True))
        lines.append(f"{user + 1:4}{pairs}{error:>10}")
    if len(found) > len(truth):
        lines.append(f"also found: {len(found) - len(truth)} more, where there is no user")
    return "\n".join(lines)

"""`sweep`: many trials of a scene at each of several values, for several estimators."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from ..grids import Grid
from ..progress import report
from .checkpoint import Checkpoint
from .chunks import Chunk, Records, record_type
from .conditions import conditions_of
from .estimators import Estimators, by_label
from .executors import Tell, runner_for
from .scenes import Scene
from .summary import SweepResult, summarise


@contextlib.contextmanager
def _progress(is_done: NDArray[np.bool_], wants_bar: bool) -> Iterator[Tell]:
    """Gives a function that passes the count of trials done to the listener and the bar."""

    def count() -> int:
        return int(np.count_nonzero(is_done))

    if not (wants_bar and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda: report(count(), is_done.size)
        return
    from tqdm import tqdm

    # Plain tqdm leaves a thread behind, and its lock fixes multiprocessing's start method.
    class Bar(tqdm):
        monitor_interval = 0

    Bar.set_lock(threading.RLock())
    with Bar(total=is_done.size, initial=count(), unit="trial") as bar:

        def tell() -> None:
            bar.update(count() - bar.n)
            report(bar.n, is_done.size)

        yield tell


def sweep(
    scene: Scene,
    over: str,
    values: ArrayLike,
    *,
    estimators: Estimators = "locate",
    grid: Grid | None = None,
    snr_db: float | None = None,
    noise_power: float | None = None,
    trials: int = 100,
    seed: int | np.random.SeedSequence = 0,
    executor: Any = None,
    chunk_size: int = 20,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> SweepResult:
    """Measure estimators against the truth and the bound, by Monte-Carlo.

    All estimators see the same trials. But for the times, the numbers depend on neither the
    executor, the chunk size nor an interruption. Doubts are counted, not given as warnings.

    Parameters
    ----------
    scene : Scene
    over : {"snr_db", "power_db", "num_sources", "size"}
        "power_db" is a gain on the scene's powers, and needs `noise_power`. "num_sources" takes
        the first so many sources, and "size" is the side of a square `PlanarArray`; these two
        need `snr_db` or `noise_power`.
    values : 1-D array
    estimators : str or callable, or a list or a dict of them
        The names are "locate", "bartlett", "mvdr", "omp", "music_3d", "music_decoupled",
        "paper.music_3d" and "paper.music_decoupled"; each is told the number of sources. A callable
        takes a `Trial` and its `Scene`, and returns `Sources` or (count, 3) positions. A dict gives
        labels.
    grid : SphericalGrid or CartesianGrid, optional
        For the named estimators other than "locate".
    snr_db, noise_power : float, optional
        What is held fixed. The noise power is per row, in the units of the scene's powers.
    trials : int
        At each value.
    seed : int or SeedSequence
        Trial t is drawn from child t of the `SeedSequence`, at every value.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        If left out, all runs on the calling thread. It is not shut down.
    chunk_size : int
        The trials in one task, and in one write to the checkpoint.
    checkpoint : path, optional
        A file that keeps each finished chunk. The same call resumes from it.
    progress : bool
        Show a bar, if standard error is a terminal.

    Returns
    -------
    SweepResult

    Examples
    --------
    >>> import fastmusic as fm
    >>> result = sweep(fm.paper_scene(3), "snr_db", [0, 20], trials=20, progress=False)
    >>> [(row.value, row.found, row.rmse < 1.5 * row.bound) for row in result]
    [(0.0, 1.0, True), (20.0, 1.0, True)]
    """
    conditions = conditions_of(scene, over, values, snr_db, noise_power)
    labelled, run = by_label(estimators, grid), runner_for(executor)
    trials, step = _checks.count("trials", trials), _checks.count("chunk_size", chunk_size)
    if not isinstance(seed, np.random.SeedSequence):
        seed = np.random.SeedSequence(_checks.count("seed", seed, 0))
    kinds = [record_type(len(each.scene.positions), len(labelled)) for each in conditions]
    size = 3.0 * trials * sum(kind.itemsize for kind in kinds)
    _checks.require_memory(f"the record of {trials} trials", size, "ask for fewer")
    records = [np.zeros(trials, kind) for kind in kinds]
    is_done, store = np.zeros((len(conditions), trials), dtype=bool), None
    if checkpoint is not None:
        settings = {
            "scene": scene,
            "over": over,
            "values": [each.value for each in conditions],
            "estimators": list(labelled.items()),
            "snr_db": None if snr_db is None else conditions[0].snr_db,
            "noise_power": conditions[0].noise_power,
            "trials": trials,
            "seed": [seed.entropy, seed.spawn_key, seed.pool_size],
        }
        store = Checkpoint(checkpoint, settings)
        for place in store.restore(records):
            is_done[place] = True

    chunks = [
        Chunk(point, missing[start : start + step].tolist(), conditions[point], labelled, seed)
        for point, missing in enumerate(map(np.flatnonzero, ~is_done))
        for start in range(0, len(missing), step)
    ]

    def keep(chunk: Chunk, finished: Records) -> None:
        if store is not None:
            store.add(chunk, finished)
        records[chunk.point][chunk.trials] = finished
        is_done[chunk.point, chunk.trials] = True

    with _progress(is_done, progress) as tell:
        run(chunks, keep, tell)
    return summarise(over, conditions, list(labelled), records)

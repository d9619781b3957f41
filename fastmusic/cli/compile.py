"""`fastmusic compile`: fill the kernels' cache, with a process on each core."""

import multiprocessing
import signal
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

import numba

import fastmusic as fm

from ..kernels import cache
from ..kernels.compile import Twins
from .terminal import progress_bar
from .warm_up import JOBS


def run(options: Namespace) -> None:
    folder, start = cache.folder_for(fm.kernels.__file__), time.perf_counter()
    if folder is None:
        raise OSError("no folder for the cache can be written to; name one in NUMBA_CACHE_DIR")
    with progress_bar("compiling"):
        _run_all(min(options.threads or numba.config.NUMBA_NUM_THREADS, len(JOBS)))
    print(f"The kernels are compiled, in {folder} ({time.perf_counter() - start:.0f} s)")


def _run_all(workers: int) -> None:
    others = set(multiprocessing.active_children())
    # Processes, since Numba compiles one function at a time in each. Ctrl-C is left to this one.
    with ProcessPoolExecutor(
        workers,
        multiprocessing.get_context("spawn"),
        signal.signal,
        (signal.SIGINT, signal.SIG_IGN),
    ) as pool:
        try:
            futures = [pool.submit(compile_for, job) for job in JOBS]
            for done, future in enumerate(as_completed(futures), 1):
                future.result()
                fm.progress.report(done, len(JOBS))
        except BrokenProcessPool as error:
            raise OSError(
                "a compiling process was killed; if memory is short, use fewer --threads"
            ) from error
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def compile_for(job: Callable[[], None]) -> None:
    """Run a job on one thread, then compile the parallel twin of each kernel that it called."""
    with fm.num_threads(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", fm.DoubtWarning)
        job()
    for twins in _loaded_twins():
        for signature in twins.serial.signatures:
            twins.parallel.compile(signature)
    if cache.failed_writes:
        raise cache.failed_writes.pop()


def _loaded_twins() -> set[Twins]:
    modules = [each for name, each in sys.modules.items() if name.startswith(fm.kernels.__name__)]
    return {each for module in modules for each in vars(module).values() if isinstance(each, Twins)}

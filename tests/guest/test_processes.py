"""Workers of every kind, whatever their parent has done."""

import sys

import pytest


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_multiprocessing_after_the_parent_ran_a_parallel_kernel(run, method):
    run(f"""
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor
        from work import *

        expected = job()
        assert pool_is_started()
        with ProcessPoolExecutor(2, multiprocessing.get_context({method!r})) as pool:
            assert_same(list(pool.map(job, range(4))), expected)
            assert pool.submit(fm.get_num_threads).result() == 1
            result, has_pool = pool.submit(job_on_two_threads).result()
            assert has_pool
            # A locator and its result cross by pickle.
            found = pool.submit(locator(), snapshots()).result()
        assert_same([result, job()], expected)
        assert_same([found.positions.ravel()], expected[-6:])
    """)


@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "threading"])
def test_joblib_after_the_parent_ran_a_parallel_kernel(run, backend):
    pytest.importorskip("joblib")
    run(f"""
        from joblib import Parallel, delayed
        from work import *

        expected, stack = job(), np.array([snapshots(seed) for seed in range(6)])
        assert pool_is_started()
        # With max_nbytes, a worker process is given a read-only memory map.
        with Parallel(2, backend={backend!r}, max_nbytes=1000) as parallel:
            assert_same(parallel(delayed(job)() for _ in range(4)), expected)
            (found,) = parallel([delayed(locator().batch)(stack)])
        assert_same([[each.positions for each in found]], [locator()(y).positions for y in stack])
    """)


def test_a_forked_child_may_have_a_pool_if_its_parent_had_none(run):
    run("""
        from work import *

        with fm.num_threads(1):
            expected = job()

        def child():
            job()
            assert not pool_is_started()
            result, has_pool = job_on_two_threads()
            assert has_pool
            assert_same([result], expected)
            in_forked_child(lambda: assert_same([job_on_two_threads()[0]], expected))

        in_forked_child(child)
    """)


@pytest.mark.skipif(sys.platform != "linux", reason="only GNU OpenMP dies of it")
def test_a_child_forked_before_the_import(run):
    run("""
        import os, numba, numpy as np

        @numba.njit(parallel=True)
        def users_own(values):
            for index in numba.prange(len(values)):
                values[index] = index

        users_own(np.zeros(100))
        if os.fork() == 0:
            from work import *
            assert_same([job_on_two_threads()[0]], job())
        else:
            assert os.wait()[1] == 0
    """)


def test_fork_while_another_thread_searches(run):
    run("""
        import threading
        from work import *

        expected, stop = job(), threading.Event()
        usual = blas_threads()

        def search():
            while not stop.is_set():
                spectrum()

        def child():
            assert blas_threads() == usual
            assert_same([job_on_two_threads()[0]], expected)

        other = threading.Thread(target=search, daemon=True)
        other.start()
        for _ in range(8):
            in_forked_child(child)
        stop.set()
        other.join()
    """)


def test_fork_while_another_thread_works_out_a_cached_value(run):
    run("""
        import signal, threading
        from fastmusic.spectrum.direct import Projector
        from work import *

        expected, is_inside, is_done = job(), threading.Event(), threading.Event()
        cached = vars(Projector)["_single_error"]
        compute = cached.func

        def stalled(projector):
            cached.func = compute
            is_inside.set()
            is_done.wait()
            return compute(projector)

        def child():
            signal.alarm(120)
            assert_same([job()], expected)

        cached.func = stalled
        other = threading.Thread(target=spectrum, daemon=True)
        other.start()
        is_inside.wait()
        in_forked_child(child)
        is_done.set()
        other.join()
    """)


def test_fork_while_another_thread_compiles(run):
    run("""
        import threading, time
        from work import *

        is_compiling = threading.Event()

        def slow():
            pass

        @numba.extending.overload(slow)
        def _():
            is_compiling.set()
            time.sleep(0.3)
            return lambda: None

        other = threading.Thread(target=numba.njit(lambda: slow()))
        other.start()
        is_compiling.wait()
        # The child needs the compiler's lock even to load a kernel from the cache.
        in_forked_child(job)
        other.join()
    """)


def test_workers_start_together_on_a_cold_cache(run, tmp_path):
    cache = tmp_path / "cache"
    run(
        """
        import multiprocessing
        from work import *

        distances = np.linalg.norm(ARRAY.positions[:, None] - TRUTH, axis=2)
        expected = np.exp(2j * np.pi / 0.3 * (np.linalg.norm(TRUTH, axis=1) - distances))
        context = multiprocessing.get_context("fork")
        together = context.Barrier(3)

        def steer():
            assert_same([fm.steering(ARRAY, TRUTH)], expected)

        workers = [context.Process(target=lambda: (together.wait(), steer())) for _ in range(3)]
        for worker in workers:
            worker.start()
        for worker in workers:
            worker.join()
            assert worker.exitcode == 0

        # What they left is whole, and serves the next process.
        with numba.core.event.install_recorder("numba:compile") as compilations:
            steer()
        assert not compilations.buffer
        """,
        NUMBA_CACHE_DIR=str(cache),
    )
    assert any(cache.rglob("*.nbc"))

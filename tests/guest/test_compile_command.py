"""`fastmusic compile`."""

import errno
from pathlib import Path

import pytest

from fastmusic.cli import compile, main
from fastmusic.kernels import cache
from fastmusic.kernels.compile import serial

one_layer = pytest.mark.parametrize("layer", ["workqueue"])


@one_layer
def test_no_search_compiles_after_it(run):
    run("""
        import contextlib, io
        from fastmusic.cli import main
        from work import *

        with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
            assert main(["compile"]) == 0
        assert fm.kernels.is_compiled()
        with numba.core.event.install_recorder("numba:compile") as compilations:
            every_search()
        assert not compilations.buffer
    """)


@one_layer
def test_its_jobs_reach_every_kernel_that_a_search_calls(run):
    """The test above passes also if other tests have filled the cache. This one does not."""
    run("""
        from fastmusic.cli.compile import JOBS, compile_for
        from fastmusic.kernels.cache import KernelCache
        from work import *

        asked, load = set(), KernelCache.load_overload

        def note_and_load(self, signature, context):
            asked.add((self.function.__qualname__, signature))
            return load(self, signature, context)

        KernelCache.load_overload = note_and_load
        for each in JOBS:
            compile_for(each)
        assert len(asked) > 20
        asked.clear()
        every_search()
        assert not asked, asked
    """)


@one_layer
def test_ctrl_c_ends_it_and_its_processes(run, tmp_path):
    run(
        """
        import contextlib, io, multiprocessing, os, signal
        import fastmusic as fm
        from fastmusic.cli import main

        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.alarm(3)
        with contextlib.redirect_stderr(io.StringIO()):
            assert main(["compile"]) == 130
        assert not multiprocessing.active_children() and not fm.kernels.is_compiled()
        """,
        NUMBA_CACHE_DIR=str(tmp_path / "cold"),
    )


@one_layer
def test_with_the_compiler_disabled_it_says_so_in_one_line(run):
    run(
        """
        import contextlib, io
        from fastmusic.cli import main

        for command in "compile", "demo":
            with contextlib.redirect_stderr(io.StringIO()) as said:
                assert main([command]) == 2
            assert said.getvalue().endswith("unset NUMBA_DISABLE_JIT\\n")
        """,
        NUMBA_DISABLE_JIT="1",
    )


def test_with_no_folder_to_write_to_it_compiles_nothing(monkeypatch, capsys):
    monkeypatch.setattr(cache, "_folders", lambda package: ([], None))
    assert main(["compile"]) == 2
    assert "name one in NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_a_full_disk_is_reported(monkeypatch, tmp_path):
    def refuse(path, content):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(cache, "_folders", lambda package: ([tmp_path], tmp_path))
    monkeypatch.setattr(cache, "failed_writes", [])
    monkeypatch.setattr(compile, "_loaded_twins", set)
    monkeypatch.setattr(Path, "write_bytes", refuse)
    with pytest.raises(OSError, match="No space left") as caught:
        compile.compile_for(serial(lambda: 1))
    assert caught.value.filename == str(tmp_path)

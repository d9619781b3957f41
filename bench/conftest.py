"""Timing, and the table of ratios that ends a run. Nothing here asserts a speed."""

import os
import platform
import subprocess
import sys
import textwrap
from pathlib import Path

import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fastmusic as fm

_lines = []


@pytest.fixture(params=[1, 2], ids=["1 thread", "2 threads"])
def threads(request):
    """The same number of threads for fastmusic and for NumPy's BLAS."""
    with fm.num_threads(request.param), threadpool_limits(request.param):
        yield request.param


@pytest.fixture
def show():
    """Add a line to the table: a figure, and the least or the most that it should be."""

    def add(label, value, unit="", least=None, most=None):
        target = ""
        if least is not None:
            target = f"target ≥ {least:,}: {'met' if value >= least else 'MISSED'}"
        elif most is not None:
            target = f"target ≤ {most:,}: {'met' if value <= most else 'MISSED'}"
        figure = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        _lines.append(f"{label:<78}{figure:>10} {unit:<10}{target}".rstrip())

    return add


@pytest.fixture
def tell():
    """Add lines to the table as they are."""
    return _lines.append


@pytest.fixture
def timed(benchmark):
    """The best warm time of our own call, which pytest-benchmark records."""

    def run(call, rounds=7):
        benchmark.pedantic(call, rounds=rounds, warmup_rounds=1)
        return benchmark.stats.stats.min

    return run


@pytest.fixture
def in_new_process():
    """Run code in a new interpreter, and return the last number that it prints."""

    def run(code, **environment):
        done = subprocess.run(
            [sys.executable, "-c", textwrap.dedent(code)],
            env=os.environ | environment,
            cwd=Path(__file__).parents[1],
            capture_output=True,
            text=True,
            check=True,
        )
        return float(done.stdout.split()[-1])

    return run


def pytest_terminal_summary(terminalreporter):
    blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    terminalreporter.section("ratios, measured in this run")
    terminalreporter.line(
        f"{platform.machine()}, {os.cpu_count()} cores, "
        f"{8 * fm.kernels.simd.REGISTER_BYTES}-bit vectors, NumPy {np.__version__}, "
        f"Numba {numba.__version__}, BLAS kernel {blas.get('architecture')}, "
        f"OPENBLAS_CORETYPE {os.environ.get('OPENBLAS_CORETYPE', 'unset')}"
    )
    for line in _lines:
        terminalreporter.line(line)

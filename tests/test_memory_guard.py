"""The memory guard finds the limit that would really stop the process."""

import ctypes
import struct
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import fastmusic as fm
from fastmusic import _memory

ARRAY = fm.PlanarArray(4, 4, wavelength=1)
JOB = "this job or container is limited to"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Lays out a process's control groups, their mounts, and the files of limits under them."""
    monkeypatch.setattr(_memory, "_PROC", tmp_path)
    monkeypatch.setattr(_memory, "_physical_memory", lambda: 64e9)
    monkeypatch.setattr(_memory, "_ulimits", lambda: [])

    def lay_out(groups, kind, limits, root="/"):
        mount = tmp_path / "control groups"
        escaped = mount.as_posix().replace(" ", r"\040")
        (tmp_path / "cgroup").write_text(groups + "\n")
        (tmp_path / "mountinfo").write_text(
            "22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw\n"
            f"35 24 0:30 {root} {escaped} rw,nosuid shared:9 - {kind} cgroup rw,memory\n"
        )
        for name, limit in limits.items():
            (mount / name).parent.mkdir(parents=True, exist_ok=True)
            (mount / name).write_text(f"{limit}\n")

    return lay_out


def test_a_limit_above_the_processs_own_group(machine):
    limits = {"slurm": 8 * 10**9, "slurm/job": 2 * 10**9, "slurm/job/step": "max", "other": 1}
    files = {f"{group}/memory.max": limit for group, limit in limits.items()}
    machine("0::/slurm/job/step", "cgroup2", files)
    assert _memory.memory_limit() == 2e9
    angles = np.linspace(-1, 1, 1000)
    grid = fm.SphericalGrid(angles, angles, np.linspace(2, 9, 1000))
    with pytest.raises(fm.TooLargeError, match=f"{JOB} 2.0 GB"):
        fm.spectrum_3d(fm.Subspace(np.eye(16, 1) * 1j), ARRAY, grid)


def test_version_one(machine):
    limits = {"": 2**63 - 4096, "slurm/job/": 3 * 10**9, "other/": 1}
    files = {f"{group}memory.limit_in_bytes": limit for group, limit in limits.items()}
    machine("5:cpu,cpuacct:/other\n4:memory:/slurm/job\n3:pids:/other\n0::/", "cgroup", files)
    assert _memory.memory_limit() == 3e9


@pytest.mark.parametrize(
    ("group", "root"), [("/app", "/"), ("/docker/1f/app", "/docker/1f")], ids=["private", "host"]
)
@pytest.mark.parametrize("lowest", ["memory.max", "app/memory.max"])
def test_a_container_in_either_namespace(machine, group, root, lowest):
    limits = {"memory.max": 5 * 10**9, "app/memory.max": 5 * 10**9, lowest: 10**9}
    machine(f"0::{group}", "cgroup2", limits, root)
    assert _memory.memory_limit() == 1e9


def test_without_a_lower_limit_it_is_the_machines(machine):
    assert _memory.memory_limit() == 64e9
    machine("0::/job", "cgroup2", {"job/memory.max": 10**12})
    assert _memory.memory_limit() == 64e9


def test_windows_is_asked(monkeypatch):
    def fill(pointer):
        # MEMORYSTATUSEX is 64 bytes and starts with its length. ullTotalPhys is at byte 8.
        assert struct.unpack_from("I", pointer.contents) == (64,)
        struct.pack_into("Q", pointer.contents, 8, 16 * 2**30)
        return 1

    windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    assert _memory._physical_memory() == 16 * 2**30


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_what_is_left_of_a_ulimit():
    program = """
import re, resource
import fastmusic as fm

array = fm.PlanarArray(10, 10, wavelength=1)
fm.simulate(array, [5, 0, 0], snr_db=10, num_snapshots=3)
for kind, field in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
    used = 1024 * int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (used + 10**9, before[1]))
    try:
        fm.simulate(array, [5, 0, 0], snr_db=10, num_snapshots=300_000)
    except fm.TooLargeError as error:
        print(re.search("`.* GB", str(error))[0])
    resource.setrlimit(kind, before)
"""
    ended = subprocess.run(
        [sys.executable, "-c", program], cwd=Path(__file__).parents[1], capture_output=True
    )
    expected = b"`ulimit -v` leaves 1.0 GB\n`ulimit -d` leaves 1.0 GB\n"
    assert ended.stdout == expected, ended.stderr

"""The rule for a kernel's result, and the cache on disk."""

import errno
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

from fastmusic.kernels import cache
from fastmusic.kernels.compile import kernel, serial
from fastmusic.kernels.records import by_reference

MODULE = """
from fastmusic.kernels.compile import serial

@serial
def triple(value):
    return 3 * value
"""


class Pair(NamedTuple):
    first: object
    second: object


def plain_tuple(values):
    return values, values


def named_tuple(values):
    return Pair(values, values)


def in_a_list(values):
    return [values]


@pytest.mark.filterwarnings("ignore::numba.NumbaPerformanceWarning")
@pytest.mark.parametrize("function", [plain_tuple, named_tuple, in_a_list])
def test_a_kernel_cannot_return_several_values(function):
    for twin in (serial(function), kernel(function).parallel):
        with pytest.raises(TypeError, match=f"{function.__name__} returns .* Ctrl-C"):
            twin(np.zeros(2))


def test_a_tuple_by_reference_keeps_its_members():
    @serial
    def last_of_many(values):
        pairs = [by_reference(Pair(values * step, step)) for step in range(4)]
        return pairs[-1].first + pairs[1].second

    np.testing.assert_array_equal(last_of_many(np.arange(3.0)), [1, 4, 7])
    assert by_reference(Pair(1, 2)) == (1, 2)


@pytest.fixture
def module(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    (tmp_path / "tripling.py").write_text(MODULE)
    return tmp_path / "tripling.py"


def compiles(module, value=2):
    """Whether a new import of the module has to compile for this value."""
    cache._source_digest.cache_clear()
    cache._folders.cache_clear()
    triple = runpy.run_path(str(module), run_name=__name__)["triple"]
    assert triple(value) == 3 * value
    return bool(triple.stats.cache_misses)


def files_of(module):
    return sorted(module.parent.rglob("*.nbc"))


def in_a_process(module, program, **settings):
    paths = [module.parent, Path(__file__).parents[2]]
    settings |= {"NUMBA_CACHE_DIR": "", "PYTHONPATH": os.pathsep.join(map(str, paths))}
    return subprocess.run(
        [sys.executable, "-c", program], env=os.environ | settings, capture_output=True, text=True
    )


def test_a_users_function_shares_numbas_helpers_with_a_kernel(module):
    body = "(size): return np.zeros(size).sum() + np.ones((size, 2)).sum(axis=0).max()"
    module.write_text(
        "import gc, numba, numpy as np\nfrom fastmusic.kernels.compile import serial\n"
        f"@serial\ndef ours{body}\n@numba.njit(cache=True)\ndef theirs{body}\n"
        "print(ours(3), theirs(4), gc.isenabled(), len(theirs.stats.cache_hits))"
    )
    for hits in 0, 1:
        assert in_a_process(module, "import tripling").stdout == f"3.0 4.0 True {hits}\n"


def test_only_an_edit_compiles_again(module):
    assert compiles(module) and not compiles(module)
    os.utime(module, (0, 0))
    assert not compiles(module)
    module.write_text(MODULE + "# edited\n")
    assert compiles(module)


def test_an_edit_to_an_imported_sibling_compiles_again(module):
    module.write_text(MODULE + '"""\nfrom .sibling import name\n"""\n')
    module.with_name("sibling.py").write_text("name = 1")
    assert compiles(module) and not compiles(module)
    module.with_name("sibling.py").write_text("name = 2")
    assert compiles(module)


def test_each_processor_and_signature_has_a_file_of_its_own(module):
    program = "from tripling import triple; print(triple(2), len(triple.stats.cache_misses))"
    assert in_a_process(module, program).stdout == "6 1\n"
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert in_a_process(module, program, **generic).stdout == "6 1\n"
    assert len(files_of(module)) == 2
    assert compiles(module, 2) and compiles(module, 2.5)
    assert len(files_of(module)) == 4


def test_crossed_files_are_not_run(module):
    assert compiles(module, 2) and compiles(module, 2.5)
    contents = [path.read_bytes() for path in files_of(module)]
    for path, content in zip(files_of(module), reversed(contents), strict=True):
        path.write_bytes(content)
    assert compiles(module, 2) and compiles(module, 2.5)


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:2000] + bytes([content[2000] ^ 1]) + content[2001:],
    ],
    ids=["empty", "cut off", "one bit"],
)
def test_a_damaged_file_costs_one_compilation(module, damage):
    assert compiles(module)
    [path] = files_of(module)
    path.write_bytes(damage(path.read_bytes()))
    assert compiles(module) and not compiles(module)


def test_a_full_disk_costs_a_compilation_and_leaves_nothing(module, monkeypatch):
    write = Path.write_bytes

    def write_a_part(path, content):
        write(path, content[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_a_part)
    assert compiles(module) and compiles(module)
    assert not any(module.with_name("__pycache__").iterdir())


def test_a_filled_cache_serves_after_it_is_made_read_only(module, monkeypatch):
    def refuse(dir):
        raise OSError(errno.EROFS, "Read-only file system")

    assert compiles(module)
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    assert not compiles(module)
    assert compiles(module, 2.5) and len(files_of(module)) == 1


def test_disabling_the_compiler_gets_one_clear_message(module):
    program = """
import numpy as np, fastmusic as fm
assert not fm.kernels.is_compiled()
array = fm.PlanarArray(5, 5, wavelength=1)
fm.locate(np.full((25, 9), 1j), array, distance=(3, 30), num_sources=1)
"""
    ended = in_a_process(module, program, NUMBA_DISABLE_JIT="1")
    assert ended.stderr.count("Traceback") == 1
    assert ended.stderr.splitlines()[-1].endswith("unset NUMBA_DISABLE_JIT")

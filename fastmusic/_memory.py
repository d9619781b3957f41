"""The memory guard: what the machine, a job's control group and `ulimit` let this process have."""

import contextlib
import ctypes
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROC = Path("/proc/self")
# Less than this is not worth reading the limits for.
_SMALL = 2**27
_USABLE_SHARE = 0.8
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


class TooLargeError(ValueError, MemoryError):
    """The work would need more memory than this process may have."""


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    )


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _physical_memory() -> float:
    if (windows := getattr(ctypes, "windll", None)) is not None:
        status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
        if windows.kernel32.GlobalMemoryStatusEx(ctypes.pointer(status)):
            return float(status.total_physical)
    with contextlib.suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return float(pages * os.sysconf("SC_PAGE_SIZE"))
    return float("inf")


def _cgroup_limits() -> Iterator[float]:
    """Those of this process's control group and of each above it, in versions 1 and 2."""
    groups = {}
    for controllers, group in re.findall(r"^\d+:([^:]*):(.*)$", _read(_PROC / "cgroup"), re.M):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    mounts = re.findall(r"^(?:\S+ ){3}(\S+) (\S+) .* - (\S+) ", _read(_PROC / "mountinfo"), re.M)
    for root, mount_point, kind in mounts:
        if kind not in groups:
            continue
        # A container mounts only its own branch of the tree.
        group, root = groups[kind], _unescaped(root)
        branch = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
        for level in branch, *branch.parents:
            # "max", or no such file, is no limit.
            with contextlib.suppress(ValueError):
                yield float(_read(Path(_unescaped(mount_point), level, _LIMIT_FILES[kind])))


def _unescaped(path: str) -> str:
    """The table of mounts writes a space or a backslash in octal."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _ulimits() -> Iterator[tuple[float, str]]:
    """What is left of each: they count what is mapped, and the libraries alone map a great deal."""
    if sys.platform == "win32":
        return
    import resource

    kinds = (resource.RLIMIT_AS, "VmSize", "-v"), (resource.RLIMIT_DATA, "VmData", "-d")
    for kind, field, flag in kinds:
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            used = re.search(rf"^{field}:\s*(\d+) kB", _read(_PROC / "status"), re.M)
            yield max(limit - (1024 * int(used[1]) if used else 0), 0), f"`ulimit {flag}` leaves"


def _limits() -> list[tuple[float, str]]:
    """Each limit in bytes, with the words that say whose it is."""
    groups = [(limit, "this job or container is limited to") for limit in _cgroup_limits()]
    return [(_physical_memory(), "this machine has"), *groups, *_ulimits()]


def memory_limit() -> float:
    """The most bytes that this process may have."""
    return min(_limits())[0]


def require_memory(what: str, num_bytes: float, advice: str) -> None:
    """Refuse at once what cannot fit, rather than let the system kill the process."""
    if num_bytes > _SMALL and num_bytes > _USABLE_SHARE * (limit := memory_limit()):
        whose = min(_limits())[1]
        raise TooLargeError(
            f"{what} needs {num_bytes / 1e9:,.1f} GB, and {whose} {limit / 1e9:,.1f} GB; {advice}"
        )

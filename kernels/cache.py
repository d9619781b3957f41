"""The kernels' cache on disk: one checksummed file for each kernel, processor and signature.

Numba's own cache numbers its files and lists them in an index, so two writers can cross their
entries. Here a file's name says all that its code depends on, and writers need no lock. Whatever
goes wrong with a file costs a compilation and no more.
"""

import collections
import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import compiler, serialize, sigutils
from numba.misc.appdirs import user_cache_dir

# Numba's settings that change the code that it makes.
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_CHECKSUM_BYTES = hashlib.sha256().digest_size

# A search goes on without its file, but `fastmusic compile` must say that it was not written.
failed_writes: collections.deque[OSError] = collections.deque(maxlen=1)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


@functools.cache
def _source_digest(path: Path) -> str:
    try:
        source = path.read_bytes()
    except OSError:
        # A zip archive or a frozen program stands for the modules in it.
        frozen = [Path(sys.executable)] if getattr(sys, "frozen", False) else []
        for archive in filter(os.path.isfile, [*path.parents, *frozen]):
            return _digest(archive.stat().st_size, archive.stat().st_mtime)
        raise
    imported = re.findall(r"^from (\.+)(\w[\w.]*) import", source.decode(), re.MULTILINE)
    modules = (path.parents[len(dots) - 1] / name.replace(".", "/") for dots, name in imported)
    files = (each / "__init__.py" if each.is_dir() else each.with_suffix(".py") for each in modules)
    return _digest(source, *map(_source_digest, files))


def fingerprint(function: Callable[..., Any]) -> str | None:
    """A hash of a function's module and of the modules that it imports; None without a source."""
    try:
        return _source_digest(Path(function.__code__.co_filename))
    except OSError:
        return None


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _folders(package: Path) -> tuple[list[Path], Path | None]:
    """The folders to read, and the one to write to: Numba's choices, up to the first writable one.

    Those before it are read too, since a container's image is often filled and then read-only.
    """
    choices = [package / "__pycache__", Path(user_cache_dir("numba", False), "fastmusic")]
    if numba.config.CACHE_DIR:
        choices.insert(0, Path(numba.config.CACHE_DIR, "fastmusic").absolute())
    for count, folder in enumerate(choices, 1):
        if _is_writable(folder):
            return choices[:count], folder
    return choices, None


def folder_for(module_file: str) -> Path | None:
    """Where the kernels of this module are saved, if anywhere."""
    return _folders(Path(module_file).parent)[1]


def _checksum(name: str, payload: bytes) -> bytes:
    """It covers the name, so that a sound file in another's place is refused as well."""
    return hashlib.sha256(name.encode() + payload).digest()


def _read(path: Path) -> Any:
    """What was saved there, or None if it is missing, damaged or names a class that is gone."""
    with contextlib.suppress(OSError, ImportError, AttributeError):
        content = path.read_bytes()
        payload = content[_CHECKSUM_BYTES:]
        if content[:_CHECKSUM_BYTES] == _checksum(path.name, payload):
            return pickle.loads(payload)
    return None


def _write(path: Path, content: bytes) -> None:
    """A reader finds the whole file or none."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


class KernelCache:
    """What a Numba dispatcher asks of its cache. The function's name holds its fingerprint."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.package = Path(function.__code__.co_filename).parent

    @property
    def cache_path(self) -> str | None:
        folder = _folders(self.package)[1]
        return None if folder is None else str(folder)

    def _stem(self, codegen: Any) -> str:
        platform = _digest(
            self.function.__module__,
            codegen.magic_tuple(),  # The system, the processor and its features.
            (sys.implementation.cache_tag, getattr(sys, "abiflags", "")),
            (numba.__version__, llvmlite.__version__, np.__version__),
            [str(getattr(numba.config, setting, None)) for setting in _SETTINGS],
        )
        return f"{re.sub('[<>]', '', self.function.__qualname__)}-{platform}"

    def _name(self, signature: Any, codegen: Any) -> str:
        arguments, result = sigutils.normalize_signature(signature)
        return f"{self._stem(codegen)}-{_digest(*map(str, arguments), str(result))}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._name(signature, context.codegen())
        for folder in _folders(self.package)[0]:
            entry = _read(folder / name)
            # Two types can print alike, and so share a name.
            if entry and entry[0] == tuple(sigutils.normalize_signature(signature)[0]):
                return compiler.CompileResult._rebuild(context, *entry[1])
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        folder = _folders(self.package)[1]
        # Such code holds addresses that are valid in this process alone.
        if folder is None or result.library.has_dynamic_globals:
            return
        name = self._name(signature, result.codegen)
        payload = serialize.dumps((tuple(result.signature.args), result._reduce()))
        try:
            _write(folder / name, _checksum(name, payload) + payload)
        except OSError as error:
            failed_writes.append(OSError(error.errno, error.strerror, str(folder)))

    def files(self, codegen: Any) -> list[Path]:
        """This kernel's files for this processor, whatever their signatures."""
        pattern, found = f"{self._stem(codegen)}-*.nbc", []
        for folder in _folders(self.package)[0]:
            with contextlib.suppress(OSError):
                found += list(folder.glob(pattern))
        return found

    def flush(self) -> None:
        for path in self.files(numba.core.registry.cpu_target.target_context.codegen()):
            with contextlib.suppress(OSError):
                path.unlink()


def attach(dispatcher: Any) -> None:
    """Numba has no public way to give a function another cache."""
    dispatcher._cache = KernelCache(dispatcher.py_func)


def holds(kernel: Any) -> bool:
    """Whether a kernel is compiled for some signature, in this process or on disk."""
    if getattr(kernel, "signatures", None):
        return True
    store = getattr(kernel, "_cache", None)
    return isinstance(store, KernelCache) and bool(store.files(kernel.targetctx.codegen()))

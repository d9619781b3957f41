"""Chunks run here, on an Executor or on Dask, and are kept as they finish."""

import concurrent.futures
import sys
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from .chunks import Chunk, Records

Keep = Callable[[Chunk, Records], None]
Tell = Callable[[], None]
Runner = Callable[[Iterable[Chunk], Keep, Tell], None]


def _run_here(chunks: Iterable[Chunk], keep: Keep, tell: Tell) -> None:
    for chunk in chunks:
        keep(chunk, chunk.run())
        tell()


class _Pool:
    """The chunks' futures on a `concurrent.futures.Executor`."""

    def __init__(self, executor: concurrent.futures.Executor) -> None:
        self.executor = executor

    def submit(self, chunk: Chunk) -> Any:
        return self.executor.submit(chunk.run)

    def as_completed(self, futures: list[Any]) -> Iterable[Any]:
        return concurrent.futures.as_completed(futures)

    def stop(self, futures: list[Any]) -> Iterable[tuple[Any, Records]]:
        """Cancel what has not finished, and give the results of what has."""
        begun = [future for future in futures if not future.cancel()]
        finished = [each for each in begun if each.done() and each.exception() is None]
        return [(each, each.result()) for each in finished]


class _Cluster:
    """The same on a Dask `Client`, where each request is a round trip: `stop` makes only two."""

    def __init__(self, client: Any) -> None:
        self.client = client

    def submit(self, chunk: Chunk) -> Any:
        return self.client.submit(chunk.run, pure=False)

    def as_completed(self, futures: list[Any]) -> Iterable[Any]:
        from distributed import as_completed

        return as_completed(futures, loop=self.client.loop)

    def stop(self, futures: list[Any]) -> Iterable[tuple[Any, Records]]:
        finished = {each.key: each for each in futures if each.status == "finished"}
        self.client.cancel([each for each in futures if each.key not in finished])
        results = self.client.gather(finished, errors="skip")
        return [(finished[key], found) for key, found in results.items() if found is not None]


def _run_elsewhere(
    workers: _Pool | _Cluster, chunks: Iterable[Chunk], keep: Keep, tell: Tell
) -> None:
    pending: dict[Any, Chunk] = {}
    try:
        for chunk in chunks:
            pending[workers.submit(chunk)] = chunk
        for future in workers.as_completed(list(pending)):
            keep(pending[future], future.result())
            del pending[future]
            tell()
    finally:
        # After an error or Ctrl-C, start no more, but lose none that has finished.
        for future, records in workers.stop(list(pending)) if pending else ():
            keep(pending[future], records)


def runner_for(executor: Any) -> Runner:
    """A function that runs chunks, and calls `keep` and then `tell` here as each finishes."""
    if executor is None:
        return _run_here
    if isinstance(executor, concurrent.futures.Executor):
        return partial(_run_elsewhere, _Pool(executor))
    # Whoever holds a Client has imported it.
    dask = sys.modules.get("distributed")
    if dask is not None and isinstance(executor, dask.Client):
        return partial(_run_elsewhere, _Cluster(executor))
    raise TypeError(
        f"executor is of type {type(executor).__name__}; "
        "expected a concurrent.futures.Executor or a Dask Client"
    )

"""A tally of the real multiply-adds in a search's sums and interpolations."""

import contextlib
import contextvars
from collections.abc import Iterator

_tally: contextvars.ContextVar[list[int] | None] = contextvars.ContextVar("tally", default=None)


@contextlib.contextmanager
def counting() -> Iterator[list[int]]:
    """Gives a list that each kernel called inside the block adds its count to."""
    counts: list[int] = []
    token = _tally.set(counts)
    try:
        yield counts
    finally:
        _tally.reset(token)


def count(multiply_adds: int) -> None:
    if (counts := _tally.get()) is not None:
        counts.append(multiply_adds)

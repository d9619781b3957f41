"""`cached_property` as Python 3.12 has it: with no lock.

That of 3.11 holds one lock for all instances while it computes. Threads queue for it, and a child
that is forked meanwhile waits for ever.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar

Value = TypeVar("Value")


class cached_property(functools.cached_property[Value]):  # noqa: TID251
    def __init__(self, function: Callable[[Any], Value]) -> None:
        super().__init__(function)
        self.lock = contextlib.nullcontext()

"""The distinct rows of a table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._types import Indices


def distinct_rows(table: NDArray[Any]) -> Indices:
    """Where each distinct row first occurs, in the rows' sorted order.

    `np.unique` with an axis compares structured arrays, which turns Ctrl-C into a TypeError.
    """
    order = np.lexsort(table.T[::-1])
    is_first = np.ones(len(table), dtype=bool)
    is_first[1:] = (table[order[1:]] != table[order[:-1]]).any(axis=1)
    return order[is_first]

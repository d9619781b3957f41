import ast
from pathlib import Path

import numpy as np
import pytest

import fastmusic as fm
from fastmusic._rows import distinct_rows


@pytest.mark.parametrize("count", [0, 1, 60])
def test_distinct_rows_are_numpys(count):
    table = np.random.default_rng(0).integers(-1, 2, (count, 3))
    expected = np.unique(table, axis=0, return_index=True)[1]
    assert distinct_rows(table).tolist() == expected.tolist()


def test_numpys_own_is_not_used_since_it_loses_ctrl_c():
    uses = [
        f"{path.name}:{node.lineno}"
        for path in Path(fm.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) == "np.unique"
        and any(keyword.arg == "axis" for keyword in node.keywords)
    ]
    assert uses == []

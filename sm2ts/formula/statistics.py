"""Expressions such as ``x - x.mean()``, whose value in a row depends on the other rows."""

import ast
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.formula.names import names_in, parsed
from sm2ts.records.patterns import patterns
from sm2ts.records.weights import are_whole

#: Rows are repeated up to about this many, to take statistics of them.
_MOST_REPEATS = 4_000_000


class _Freezer(ast.NodeTransformer):
    def __init__(
        self, variables: Collection[str], evaluate: Callable[[str], Any], n_rows: int
    ) -> None:
        self._variables = set(variables)
        self._evaluate = evaluate
        self._n_rows = n_rows
        self.changed = False

    def visit_Call(self, node: Any) -> ast.AST:
        code = ast.unparse(node)
        if self._variables.isdisjoint(names_in(code)):
            return node
        try:
            value = self._evaluate(code)
            literal = np.asarray(value)
        except Exception:  # a part, such as a lambda's body, that has no value by itself
            return self.generic_visit(node)
        if literal.dtype.kind not in "biufU" or literal.shape[:1] == (self._n_rows,):
            return self.generic_visit(node)
        if literal.dtype.kind == "f" and not np.isfinite(literal).all():
            return node
        self.changed = True
        if isinstance(value, pd.Series | np.ndarray):
            return parsed(f"{ARRAY}({literal.tolist()!r})")
        return parsed(repr(literal.tolist()))

    visit_Subscript = visit_Call
    visit_Attribute = visit_Call


#: What a frozen expression calls to make an array.
ARRAY = "_sm2ts_array"


def frozen(
    code: str, variables: Collection[str], evaluate: Callable[[str], Any], n_rows: int
) -> str:
    """The code with each statistic of the data, such as a mean, replaced by its value."""
    freezer = _Freezer(variables, evaluate, n_rows)
    tree = freezer.generic_visit(parsed(code))
    return ast.unparse(tree) if freezer.changed else code


def repeated(data: pd.DataFrame, headcounts: Array) -> pd.DataFrame:
    """Each distinct row once for every person that it stands for: patsy knows of no weights.

    Counts that are not whole, or are too large, are first scaled to about 100 a row and rounded.
    """
    codes, example = patterns(values for _, values in data.items())
    counts = np.bincount(codes, headcounts)
    if not are_whole(counts) or counts.sum() > _MOST_REPEATS:
        counts *= min(100 * len(counts), _MOST_REPEATS) / counts.sum()
    # Rounding at an odd place keeps ties from turning on the last bit.
    times = np.maximum(np.floor(counts + 0.5001), 1).astype(np.intp)
    return data.iloc[np.repeat(example, times)].reset_index(drop=True)


def as_numbers(values: Any) -> Any:
    return np.asarray(getattr(values, "codes", values), float).reshape(len(values), -1)


def is_row_wise(evaluate: Callable[[pd.DataFrame], Any], data: pd.DataFrame, values: Any) -> bool:
    """Whether some rows, alone and in a small shuffled set, get the values that they have."""
    whole = as_numbers(values)
    rng = np.random.default_rng(0)
    some = rng.choice(len(data), min(len(data), 12), replace=False)
    extremes = [whole[:, 0].argmin(), whole[:, 0].argmax()]
    for rows in ([extremes[0]], [extremes[1]], some[:1], some, np.append(some[:3], extremes[1])):
        try:
            found = as_numbers(evaluate(data.iloc[rows]))
            if not np.allclose(found, whole[rows], rtol=1e-8, atol=1e-10, equal_nan=True):
                return False
        except Exception:  # whatever the expression raises, it needed the other rows
            return False
    return True


def checksum(values: Any) -> float:
    """Tells one column of values from another, without holding either."""
    numbers = np.nan_to_num(as_numbers(values))
    return float(np.sin(np.arange(1, len(numbers) + 1)) @ numbers.sum(axis=1))

"""What the other terms of a formula already hold, so that a smoothed term can leave it out.

``x + varying(x)`` has a constant effect of x twice, and ``smooth(x) + smooth(x, by=f)`` a common
curve. The simpler term keeps the shared part: first a plain one, then a smooth, an effect that
varies, and last a clock.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sm2ts._typing import Array


def spans(blocks: Sequence[Any], columns: Any) -> bool:
    """Whether each of the `columns` is a combination of the blocks'. Any of them may be sparse."""
    if sum(block.shape[1] for block in blocks) < columns.shape[1]:
        return False
    x = sparse.csr_array(sparse.hstack([sparse.csr_array(block) for block in blocks]))
    wanted = sparse.csr_array(columns)
    gram = (x.T @ x).toarray()
    lengths = np.sqrt(np.diag(gram)) + 1e-300
    cross = (x.T @ wanted).toarray() / lengths[:, None]
    coefficients = np.linalg.lstsq(gram / lengths / lengths[:, None], cross, rcond=1e-12)[0]
    explained = (cross * coefficients).sum(axis=0)
    return bool(np.allclose(explained, (wanted * wanted).sum(axis=0), rtol=1e-7, atol=0))


class HeldEffects:
    """The functions of the fitted rows that have an effect so far.

    Attributes
    ----------
    headcounts : ndarray or None
        How many people each row stands for.
    events : ndarray
        A row for each bin with events of the cause: its u, its s and their number.
    """

    def __init__(self, n_rows: int, headcounts: Array | None, events: Array) -> None:
        self.headcounts = headcounts
        self.events = events
        self._linear: list[Any] = [np.ones((n_rows, 1))]
        self._curves: list[Array] = []

    def add(self, columns: Any) -> None:
        """Take note of a constant effect of each of these columns."""
        self._linear.append(_centred(columns))

    def has(self, columns: Array) -> bool:
        return spans(self._linear, _centred(columns))

    def add_curve(self, x: Array) -> None:
        """Take note of a curve in x that is the same for everybody."""
        self._curves.append(x)

    def has_curve(self, x: Array) -> bool:
        return any(np.array_equal(x, other) for other in self._curves)


def _centred(columns: Any) -> Any:
    """A far origin, as of calendar years, would make every column look constant."""
    return columns - columns.mean(axis=0) if isinstance(columns, np.ndarray) else columns

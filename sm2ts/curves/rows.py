"""The rows of a user's frame that curves can be computed for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, listing, warn
from sm2ts._typing import Array
from sm2ts.curves.request import Request
from sm2ts.estimation.design import Design
from sm2ts.lexis.columns import as_frame, column, is_missing, non_negative, numbers
from sm2ts.lexis.grid import slack


class Rows:
    """`frame` holds those that have all the `columns` and times needed; `used` marks them."""

    def __init__(self, design: Design, request: Request, columns: Sequence[str]) -> None:
        whole, names, totals = checked_frame(request.data), design.names, design.totals
        self.index, self._weights = whole.index, names.weights
        needed: list[Any] = [*columns, *[names.u] * (request.u is None)]
        # These are the fitted data if they have as many rows as the fit was given.
        fitted = len(whole) == (totals.records or 0) + totals.dropped + totals.outliers
        if request.average:
            needed += [names.weights, *[names.s, names.status] * fitted]
        elif request.s is None and request.t is None:
            needed.append(names.s)
        present = {name: whole[name] for name in needed if name in whole.columns}
        if request.given_by_row:
            present[None] = column(whole, "given", request.given)
        lacking = {own.name: mask for own in present.values() if (mask := is_missing(own)).any()}
        self.used = ~np.any([np.zeros(len(whole), bool), *lacking.values()], axis=0)
        if totals.outliers and fitted and pd.api.types.is_numeric_dtype(present.get(names.u)):
            edges, u = design.grid.u_edges, numbers(present[names.u], allow_missing=True)
            self.used &= (u >= edges[0] - slack(edges)) & (u <= edges[-1] + slack(edges))
        if not self.used.any():
            raise ValueError(f"Every row of data is missing one of {listing(lacking)}.")
        if request.average and not fitted and lacking:
            warn(
                f"The average leaves out {counted((~self.used).sum(), 'row')} in which "
                f"{listing(lacking)} is missing.",
                ValueWarning,
            )
        self.frame = whole if self.used.all() else whole[self.used]
        self.start = non_negative(present[None][self.used]) if request.given_by_row else None

    @property
    def weights(self) -> Array:
        """As in the fit, if the frame has that column."""
        if self._weights not in self.frame.columns:
            return np.ones(len(self.frame))
        weights = non_negative(self.frame[self._weights])
        if not weights.any():
            raise ValueError(f"The weights {self._weights!r} are all zero.")
        return weights

    def restored(self, values: Array, filler: Any) -> Array:
        """Values (..., settings times rows, times) with `filler` for the rows left out."""
        if self.used.all():
            return values
        used = np.tile(self.used, values.shape[-2] // len(self.frame))
        whole = np.full((*values.shape[:-2], len(used), values.shape[-1]), filler, values.dtype)
        whole[..., used, :] = values
        return whole


def checked_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, list | tuple | np.ndarray | int | float):
        raise TypeError("The first argument is a DataFrame. Give points by keyword: u=, s=, t=.")
    frame = as_frame(data)
    if not len(frame):
        raise ValueError("data has no rows.")
    return frame

"""`LexisTable` and `tabulate`: events and exposure in bins of both time scales."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from sm2ts._typing import Column, Data, Interval, Label, Panels, Stretch, Widths
from sm2ts.lexis.aggregated import checked_table, read_cells
from sm2ts.lexis.defaults import DEFAULT, GridOptions
from sm2ts.lexis.table import Table
from sm2ts.lexis.tabulate import tabulate_parts
from sm2ts.persistence.files import reduce
from sm2ts.persistence.layouts import TABLE
from sm2ts.records.intake import ReadingRules, record_arguments

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LexisTable(Table):
    """Events by cause and time at risk, in bins of `u` (rows) and `s` (columns).

    Make one from records with :func:`tabulate`, from a table in long form with
    :meth:`from_frame`, or from arrays. Tables on matching bins add up with ``+``; graded
    bins of `s` are first merged to the edges that both tables have.

    Parameters
    ----------
    events : array_like or dict
        Event counts, or a dict of them by cause. A single array is cause ``1``.
    exposure : array_like
        Time at risk, the paper's R.
    u_edges, s_edges : array_like
        The edges of the bins.
    at_risk : array_like, optional
        The number at risk at the start of each bin.
    open_u : (float, float), optional
        Says that the last row is the open interval [low, high).

    Attributes
    ----------
    events : dict of ndarray
    exposure : ndarray
    names : object
        The user's column names, as ``names.u`` and ``names.s``, for labels.

    Examples
    --------
    >>> import sm2ts
    >>> events = [[3, 1], [5, 4]]
    >>> exposure = [[90.0, 70.0], [80.0, 50.0]]
    >>> table = sm2ts.LexisTable(events, exposure, u_edges=[60, 70, 80], s_edges=[0, 1, 2])
    >>> (table + table).events[1].tolist()
    [[6.0, 2.0], [10.0, 8.0]]
    """

    def __init__(
        self,
        events: ArrayLike | Mapping[Any, ArrayLike],
        exposure: ArrayLike,
        u_edges: ArrayLike,
        s_edges: ArrayLike,
        *,
        at_risk: ArrayLike | None = None,
        open_u: Interval | None = None,
    ) -> None:
        super().__init__(**vars(checked_table(events, exposure, u_edges, s_edges, at_risk, open_u)))

    @classmethod
    def from_frame(
        cls,
        frame: Data,
        u: Column,
        s: Column,
        events: Column | Mapping[Any, Column],
        exposure: Column,
        *,
        at_risk: Column | None = None,
        position: str | None = None,
        open_u: Interval | None = None,
    ) -> LexisTable:
        """Make a table from data that arrive aggregated, a row for each bin.

        Rows of the same bin are summed, and a bin without a row is empty.

        Parameters
        ----------
        frame : DataFrame
        u, s : str or array_like
            Each row's bin: a number, a label ("50-54", "90+") or a ``pandas.Interval``.
        events : str, list of str or dict
            The column of counts, a list of one for each cause, or a dict of them by cause.
        exposure : str or array_like
            Time at risk.
        at_risk : str or array_like, optional
            The number at risk at the start of the bin.
        position : {"lower", "middle"}, optional
            Where in its bin a number lies. By default it is the lower edge, unless the frame
            has the edge columns that :meth:`to_frame` writes.
        open_u : (float, float), optional
            Says that rows with ``u >= low`` are known only to lie in [low, high).

        Returns
        -------
        LexisTable
        """
        return as_lexis_table(
            read_cells(frame, u, s, events, exposure, at_risk, position, open_u), cls
        )

    def __add__(self, other: Table) -> LexisTable:
        if not isinstance(other, Table):
            return NotImplemented
        return as_lexis_table(super().__add__(other))

    def __radd__(self, other: int) -> LexisTable:
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce({"kind": "table", "table": TABLE.dump(self)})

    def __repr__(self) -> str:
        events = ", ".join(
            f"{cause}: {counts.sum():,.10g}" for cause, counts in self.events.items()
        )
        u = self.u_edges
        s = self.s_edges
        return (
            f"<LexisTable of {len(u) - 1} x {len(s) - 1} bins: {self.names.u} {u[0]:g} to "
            f"{u[-1]:g}, {self.names.s} {s[0]:g} to {s[-1]:g}; exposure "
            f"{self.exposure.sum():,.1f}; events {{{events}}}>"
        )

    def plot(self, *, plane: str = "us", ax: Panels = None, cmap: Any = None) -> Figure:
        """Draw the exposure and each cause's events on the Lexis plane.

        Parameters
        ----------
        plane : {"us", "ts"}
            Whether the horizontal axis is `u` or ``t = u + s``.
        ax : sequence of Axes, optional
            One for the exposure, then one for each cause.
        cmap : str or Colormap, optional

        Returns
        -------
        Figure
        """
        from sm2ts.graphics.style import Style
        from sm2ts.graphics.tables import plot_table

        return plot_table(self, plane, Style(cmap=cmap), ax)


def as_lexis_table(table: Table, kind: type[LexisTable] = LexisTable) -> LexisTable:
    """A table whose arrays are already checked, as the public class."""
    public = kind.__new__(kind)
    Table.__init__(public, **vars(table))
    return public


def tabulate(
    data: Data | Iterable[Data] | None = None,
    time: Column | None = None,
    status: Column | None = None,
    u: Column | None = None,
    *,
    entry: Column | None = None,
    weights: Column | None = None,
    weight_type: str | None = None,
    censored: Label | Sequence[Label] = None,
    bin_width: Widths = None,
    u_edges: ArrayLike | None = None,
    s_edges: ArrayLike | None = None,
    stretch: Stretch = DEFAULT,
    open_u: Interval | None = None,
    missing: str = "raise",
    time_unit: str | None = None,
    u_unit: str | None = None,
) -> LexisTable:
    """Count events and time at risk in bins of two time scales.

    Parameters
    ----------
    data : DataFrame, iterable of DataFrames, or Dask DataFrame, optional
        The records, as pandas, Polars or Arrow tables. Not needed if all columns are arrays.
    time : str or array_like
        The exit time on `s`.
    status : str or array_like
        The cause of exit: booleans, integer codes or labels.
    u : str or array_like
        The fixed time at the start of follow-up, in the unit of `time`. Labels such as
        "67 years" and "90+" are understood.
    entry : str or array_like, optional
        The time on `s` at which observation starts; 0 by default.
    weights : str or array_like, optional
        A weight for each row. A row of weight 0 is left out.
    weight_type : {"frequency", "sampling"}, optional
        A frequency of 2 is the same as the row twice. Sampling weights, such as a survey's or
        inverse probabilities, are rescaled so that the events sum to their effective number. No
        result then depends on their unit, and a model of records has a robust covariance by
        default. Left out, weights are frequencies, unless a model is fitted with a robust
        covariance.
    censored : label or list of labels, optional
        The status of censored records: by default 0, False or "censored". ``[]`` says that
        nobody is censored.
    bin_width : float or (float, float), optional
        The width on both axes, or on `u` and on `s`. The default is the smallest round
        multiple of the data's resolution that gives at most 80 bins on `u` and 50 on `s`.
    u_edges, s_edges : array_like, optional
        The edges themselves. Follow-up past the last of `s_edges` is censored there.
    stretch : "auto", None or float, optional
        Unless it is None, the early bins of `s` are split where they hold many events; with "auto"
        so are those around a burst. Models of the table space their knots as
        :class:`TwoTimeScalePoissonGAM` describes. It is "auto" by default, or None if `s_edges` or
        a width for `s` is given.
    open_u : (float, float), optional
        Says that every ``u >= low`` is known only to lie in [low, high).
    missing : {"raise", "drop"}
        What to do about rows with missing values.
    time_unit, u_unit : {"days", "weeks", "months", "years"}, optional
        The units of the columns on `s` and of `u`, which are then converted to years. So they are
        in rows that are given to curves. All other input and output is in years.

    Returns
    -------
    LexisTable

    Notes
    -----
    Bins are [a, b) on `u`, the last one closed, and (a, b] on `s`. A value far from all the
    others, such as an age of 999, does not set the bins: it is set aside with a warning.

    Data in parts are read twice unless the widths or edges are given. A stream that cannot be
    read twice is then kept, as its few checked columns, in a temporary file.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> table = sm2ts.tabulate(data, time="years", status="cause", u="age")
    >>> table.causes
    ['death', 'progression']
    """
    options = GridOptions.checked(bin_width, u_edges, s_edges, stretch)
    arguments = record_arguments(time, status, u, entry=entry, weights=weights)
    rules = ReadingRules(censored, open_u, weight_type, None, missing, time_unit, u_unit)
    return as_lexis_table(tabulate_parts(data, arguments, options, rules))

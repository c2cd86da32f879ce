"""Each cause's surface, from the user's keywords and the pooled table."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sm2ts._messages import one_of, plain
from sm2ts._typing import Label
from sm2ts.design.by_cause import by_cause
from sm2ts.design.sample import Sample
from sm2ts.lexis.defaults import DEFAULT, checked_stretch
from sm2ts.lexis.grid import Grid
from sm2ts.lexis.table import Table
from sm2ts.specification.counts import along_s
from sm2ts.specification.knots import choose_knots, with_instant
from sm2ts.splines.options import check_size, leaves_size_open, make_bases
from sm2ts.splines.surfaces import FORMS, HAZARD_FORMS, Surface

SURFACE_DEFAULTS = {
    "surface": "tensor",
    "stretch": DEFAULT,
    "n_splines": None,
    "degree": 3,
    "penalty_order": 2,
    "spline_range": None,
}

#: What a multi-state model adds to them. `reach` is how far the splines of s must cover at least.
#: With an `entry_stretch`, u is the time of entering a state. Its splines then cover as much, and
#: their knots are equally spaced in log(1 + u / entry_stretch).
_STATE_KEYWORDS = ("reach", "entry_stretch")

#: By default there is a knot for every two bins, up to this many splines on u and on s.
_MOST_SPLINES = (16, 12)


def surface_options(options: Mapping[str, Any], table: Table) -> dict[Label, dict[str, Any]]:
    """The keywords of `SURFACE_DEFAULTS` for each cause, as plain values that can be saved."""
    given = options["stretch"]
    stretch = table.stretch if given is DEFAULT else checked_stretch(given)
    # For a cause that a dict leaves out, the knots follow the events if the bins do.
    defaults = SURFACE_DEFAULTS | {"stretch": None if table.grid.round_width is None else "auto"}
    defaults |= {name: None for name in _STATE_KEYWORDS if name in options}
    of_cause = by_cause({**options, "stretch": stretch}, defaults, table.causes)
    return {
        label: {name: _copied(value) for name, value in keywords.items()}
        for label, keywords in of_cause.items()
    }


def _copied(value: Any) -> Any:
    if isinstance(value, str) or not np.iterable(value):
        return plain(value)
    return tuple(map(_copied, value))


def usual_sizes(grid: Grid) -> list[int]:
    """The numbers of splines on u and on s, before the events ask for more."""
    return [min(n_bins // 2 + 3, most) for n_bins, most in zip(grid.shape, _MOST_SPLINES)]


def choose_surfaces(
    sample: Sample, labels: Iterable[Label], options: Mapping[Label, Mapping[str, Any]]
) -> dict[Label, Surface]:
    return {label: _choose_surface(sample, label, **options[label]) for label in labels}


def _choose_surface(
    sample: Sample,
    label: Label,
    surface: str,
    stretch: Any,
    reach: float = 0.0,
    entry_stretch: float | None = None,
    **basis_options: Any,
) -> Surface:
    table = sample.pooled
    grid = table.grid
    form = FORMS[one_of("surface", surface, HAZARD_FORMS)]
    u_basis, s_basis = make_bases((grid.u_edges, grid.s_edges), usual_sizes(grid), **basis_options)
    if reach:
        s_basis = replace(s_basis, high=max(s_basis.high, reach))
    if entry_stretch is not None:
        u_basis = replace(u_basis, high=max(u_basis.high, reach), stretch=entry_stretch)
    if "s" in form.axes:
        counts = along_s(sample, label)
        if stretch == "auto":
            may_grow = leaves_size_open(basis_options["n_splines"])
            s_basis = choose_knots(s_basis, counts, may_grow)
        elif stretch is not None:
            s_basis = replace(s_basis, stretch=stretch)
        s_basis = with_instant(s_basis, counts)
    chosen = form(u_basis, s_basis)
    check_size(chosen)
    return chosen

"""What a hazard model is, apart from its data.

The log-hazard of each cause is the sum of its covariates' terms and a surface for each stratum.
A design holds no individual records, so it can be saved with `remove_data`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm2ts._slices import consecutive
from sm2ts._typing import Array, Label
from sm2ts.design.scheme import Scheme
from sm2ts.formula.covariates import Covariates
from sm2ts.lexis.defaults import GridOptions
from sm2ts.lexis.grid import Grid
from sm2ts.lexis.support import Support
from sm2ts.records.patterns import Strata
from sm2ts.records.roles import Names, name_of_cause
from sm2ts.records.source import Checksum
from sm2ts.records.weights import Weighting
from sm2ts.splines.options import leaves_size_open
from sm2ts.splines.surfaces import Surface
from sm2ts.terms.base import Term
from sm2ts.terms.baseline import Baseline


class PoissonConstants(NamedTuple):
    """The sums of y log(exposure) and of log(y!), over the pooled table that is fitted.

    They put every model's log-likelihood on that table's scale, and tell its data from others.
    """

    log_exposure: float
    log_factorial: float

    @property
    def total(self) -> float:
        """What they add to a log-likelihood."""
        return self.log_exposure - self.log_factorial


@dataclass(frozen=True, eq=False)
class Cause:
    """One cause's log-hazard. Its parameters are the effects, then each stratum's surface."""

    label: Label
    surface: Surface
    strata: Strata
    covariates: Covariates
    #: The number in each stratum.
    events: Array
    constants: PoissonConstants
    #: See `Records.dispersion`.
    weight_dispersion: float = 1.0

    @property
    def has_estimate(self) -> Array:
        """Which strata's hazards any event informs. That of the others is 0."""
        return (self.events > 0) | self.strata.are_shrunken

    @cached_property
    def effects(self) -> list[Term]:
        """The covariates' terms."""
        return [entry.term for entry in self.covariates.entries]

    @cached_property
    def baseline(self) -> Baseline:
        levels = self.strata.levels
        suffixes = [":" + ", ".join(map(str, level)) if level else "" for level in levels]
        return Baseline("surface", self.surface, suffixes)

    @cached_property
    def n_effects(self) -> int:
        return sum(term.size for term in self.effects)

    @property
    def size(self) -> int:
        return self.n_effects + self.baseline.size

    def terms(self) -> list[tuple[Term, slice]]:
        """Each term, the baseline last, with its place among the cause's parameters."""
        terms = [*self.effects, self.baseline]
        return list(zip(terms, consecutive(term.size for term in terms)))

    def with_effects(self, terms: Iterable[Term]) -> "Cause":
        """With other terms for the same columns of the formula."""
        return replace(self, covariates=self.covariates.with_terms(terms))


class Totals(NamedTuple):
    """Sums over the data, for the summary and for what outlives the data."""

    #: None for a model of a table.
    records: int | None
    exposure: float
    #: The exposure in the open interval and in other age groups.
    grouped_exposure: float
    #: Bins with exposure in the pooled table that is fitted.
    bins: int
    #: The earliest time at which anybody is at risk.
    first_entry: float
    #: Whether some `id` has several events.
    repeated_events: bool
    #: Whether 0 lies among the central 90% of the offsets. Files before format 4 say no.
    zero_offset_is_usual: bool


class LeftOut(NamedTuple):
    """The rows of the user's frame that gave no record."""

    missing: int = 0
    outliers: int = 0
    weightless: int = 0
    #: Of the whole frame, if there are any. Files of formats 1 and 2 have none.
    checksum: Checksum | None = None
    #: The rows of a multi-state model that lie wholly after the start. Later states have them.
    later: int = 0


class LayoutOptions(NamedTuple):
    """What the user said of the bins and of each cause's splines."""

    #: None for a model of a table.
    bins: GridOptions | None
    surfaces: dict[Label, dict[str, Any]]


@dataclass(frozen=True)
class Design:
    """A hazard model without its data."""

    grid: Grid
    names: Names
    #: The causes that are fitted, and the labels of all those in the data.
    causes: tuple[Cause, ...]
    observed_causes: tuple[Label, ...]
    scheme: Scheme
    weighting: Weighting
    support: Support
    totals: Totals
    offset_name: str | None = None
    #: The first and the last calendar year, if only the follow-up within them is kept.
    period: tuple[float, float] | None = None
    left_out: LeftOut = LeftOut()  # noqa: RUF009 - it is immutable
    #: To choose the bins and knots again. None in files of formats 1 and 2.
    layout_options: LayoutOptions | None = None
    #: How the data spell each cause, and under None censoring. Empty in those files too.
    status_labels: dict[Label, Label] = field(default_factory=dict)

    @property
    def labels(self) -> list[Label]:
        return [cause.label for cause in self.causes]

    @property
    def strata(self) -> Strata:
        return self.causes[0].strata

    def has_automatic_knots(self, label: Label) -> bool:
        """Whether the knots of s were chosen from a cause's events, and so may be chosen again."""
        if self.layout_options is None:
            return False
        options = self.layout_options.surfaces[label]
        return options["stretch"] == "auto" and "s" in self.cause(label).surface.axes

    def may_add_splines(self, label: Label, axis: str = "s") -> bool:
        """Whether the user left their number open, on s or on the other axis."""
        options = self.layout_options
        return options is not None and leaves_size_open(options.surfaces[label]["n_splines"], axis)

    def bin_times(self, label: Label) -> Array:
        """Where in each bin of s a cause's likelihood takes its hazard."""
        return np.array(self.cause(label).surface.s.times or self.grid.s)

    def cause(self, label: Label) -> Cause:
        return self.causes[self.labels.index(label)]

    def name_of(self, label: Label) -> str:
        """What summaries and figures call a cause."""
        return name_of_cause(label, self.names, len(self.observed_causes))

    def with_causes(self, causes: Iterable[Cause]) -> "Design":
        return replace(self, causes=tuple(causes))

    def with_cause(self, cause: Cause) -> "Design":
        """With another model for the cause of that label."""
        return self.with_causes(cause if c.label == cause.label else c for c in self.causes)

    def left_rows_out_of(self, frame: pd.DataFrame) -> bool:
        """Whether this is the whole fitted frame, and the fit left out rows that it could not use.

        Curves for that frame leave them out too, and need not say so again.
        """
        missing, outliers, weightless, checksum, later = self.left_out
        n_rows = (self.totals.records or 0) + missing + outliers + weightless + later
        if len(frame) != n_rows or not (missing or outliers or weightless):
            return False
        return checksum is None or checksum.matches(frame)

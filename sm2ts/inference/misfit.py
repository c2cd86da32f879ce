"""Whether a fit follows its own data: along s, u and t, and along each smoothed term.

Only the modelled hazard's events are compared: if deaths fall short of a known hazard's, no
setting would mend that.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from sm2ts._typing import Array
from sm2ts.fitting.fit import CauseFit, HazardFit
from sm2ts.inference.fitted_sums import FittedSums
from sm2ts.inference.gaps import SUSPECT, Margin, Misfit, Run, clearest_run, overall_and_by_stratum
from sm2ts.inference.heaps import heap_behind
from sm2ts.inference.running_totals import dispersion_of, gap_so_far, on_fine_bins
from sm2ts.lexis.margins import Bins, bins_of_time, fine_bins_of_t
from sm2ts.solver.threads import numerics
from sm2ts.specification.marginal import LogRate, smoothed_events
from sm2ts.specification.term_knots import spline_terms
from sm2ts.specification.term_tables import Classes, TermTable, term_tables
from sm2ts.splines.basis import Basis
from sm2ts.terms.spline import USUAL_SPLINES


@numerics()
def find_misfits(fit: HazardFit) -> list[Misfit]:
    """For each cause and axis that has a clear gap, the clearest. Those of s come first.

    Smoothing that the user fixed is not checked.
    """
    checked = [
        fitted
        for fitted in fit.causes.values()
        if fitted.estimate.options.rho is None and fitted.estimate.converged
    ]
    # Doubtful weights have a warning of their own, and a table does not keep their variance.
    has_no_variance = (
        fit.design.weighting.is_doubtful and not fit.sample_for("The check of fit").has_records
    )
    if not checked or has_no_variance:
        return []
    fine = on_fine_bins(fit)
    checks = (_CauseCheck(fitted, fine.causes[fitted.label], len(checked)) for fitted in checked)
    return [misfit for check in checks for misfit in check.misfits() if misfit is not None]


def _checked_axes(fitted: CauseFit) -> list[str]:
    """A surface over s alone is an average over u, and no claim about it.

    Any other must follow s, apart from a Markov clock, which has a test of its own.
    """
    axes = fitted.surface.axes
    if axes == ("s",):
        return ["s"]
    if axes == ("t",):
        return ["t"] if fitted.design.names.u_is_state_time else ["s", "t"]
    return ["s", "u", "t"]


class _CauseCheck:
    """The check of one cause, which is also given `on_fine_bins`."""

    def __init__(self, fitted: CauseFit, fine: CauseFit, n_causes: int) -> None:
        self._fitted = fitted
        self._fine = fine
        self._n_causes = n_causes
        self._dispersion = dispersion_of(fitted)

    @cached_property
    def _sums(self) -> FittedSums:
        return FittedSums(self._fitted)

    def misfits(self) -> Iterator[Misfit | None]:
        for axis in _checked_axes(self._fitted):
            yield self._along_s() if axis == "s" else self._along_time(axis)
        terms = spline_terms(self._fitted.cause)
        if terms:
            columns = self._fitted.sample.columns[self._fitted.label]
            for position, table in term_tables(terms, columns, self._sums).items():
                yield self._along_term(position, table)

    def _along_s(self) -> Misfit | None:
        """A gap in the running total comes first. One at a heap is no matter of chance.

        But a heap that the running total takes in its stride is what smoothing is there for.
        """
        so_far = gap_so_far(self._fine, self._n_causes)
        if so_far is not None and heap_behind(self._fitted, so_far) is not None:
            return so_far._replace(is_certain=True)
        if so_far is not None and so_far.is_certain:
            return so_far
        in_run = self._along_time("s")
        is_misfit = in_run is not None and heap_behind(self._fitted, in_run) is None
        return in_run if is_misfit else so_far

    def _along_time(self, axis: str) -> Misfit | None:
        fitted = self._fitted
        design = fitted.design
        bins = bins_of_time(design.grid, axis, design.grid.round_edges)
        is_checked = np.zeros((len(design.grid.sizes), 1))
        is_checked[design.scheme.ages.checked_rows(design.grid)] = 1
        events, means = (table * is_checked for table in fitted.events_and_means)

        def summed(table: Array) -> Array:
            return overall_and_by_stratum(bins.sums(table))

        def robust_variance() -> Array:
            by_row = self._dispersions(fitted.sample.rows, means[..., 0].size)
            return summed(means * by_row.reshape(len(means), -1, 1))

        run = self._clearest(bins.edges, summed(events), summed(means), 1.0, robust_variance)
        if run is not None and axis != "s" and not fitted.surface.is_free_along(axis):
            # The user has chosen to do without a smooth trend here, but not without a peak.
            means = means * _trends(bins, events / self._dispersion, means / self._dispersion)
            run = self._clearest(bins.edges, summed(events), summed(means), 1.0, robust_variance)
        if run is None and axis == "t":
            run = self._in_exact_t(bins.edges, summed(events)[:1], summed(means)[:1])
        if run is None:
            return None
        stratum = run.curve - 1 if run.curve else None
        place = "" if stratum is None else design.strata.place(stratum)
        return Misfit(fitted.label, axis, *run[1:], stratum=stratum, place=place)

    def _in_exact_t(self, edges: Array, observed: Array, expected: Array) -> Run | None:
        """A cell of the table spans a whole bin of u, which blurs a peak in t.

        So if these sums over all strata have a suspect gap, the records are summed more finely.
        """
        fitted = self._fitted
        grid = fitted.design.grid
        is_known = fitted.sample.has_records and not len(grid.in_groups)
        if not (is_known and fitted.surface.is_free_along("t")) or _may_be_overdispersed(fitted):
            return None
        coarse = Margin(edges, observed, expected, self._dispersion * expected)
        suspect = clearest_run(coarse, self._n_causes, SUSPECT)
        if suspect is None:
            return None
        quarter, bins = fine_bins_of_t(grid, fitted.sample.records.u)
        if not np.ptp(quarter):  # whole ages say no more
            return None
        (tables,) = self._sums.by_class([Classes(quarter, len(bins.number))])
        observed, expected = bins.sums(tables)[:, None]
        fine = Margin(bins.edges, observed, expected, self._dispersion * expected)
        run = clearest_run(fine, self._n_causes)
        return run if run and run.low < suspect.high and run.high > suspect.low else None

    def _along_term(self, position: int, table: TermTable) -> Misfit | None:
        members, places = _curves_of(table)
        expected = table.expected
        share_of_variance = np.ones((len(members), 1))
        if table.is_ratio:
            # A bin's total is the surface's business. Given that, a class's count is binomial.
            expected = expected * table.observed.sum(0) / np.maximum(expected.sum(0), 1e-300)
            share_of_variance -= members @ expected.sum(axis=1, keepdims=True) / expected.sum()

        def robust_variance() -> Array:
            n_classes, n_bins = expected.shape
            classes = table.classes.number
            if table.axis == "x":
                dispersions = self._dispersions(classes * n_bins + table.bins.number, expected.size)
            else:  # a record lies in many bins of time
                dispersions = self._dispersions(classes, n_classes)
            return members @ (expected * dispersions.reshape(n_classes, -1))

        run = self._clearest(
            table.bins.edges,
            members @ table.observed,
            members @ expected,
            share_of_variance,
            robust_variance,
        )
        if run is None:
            return None
        place = places[run.curve]
        return Misfit(self._fitted.label, table.axis, *run[1:], term=position, place=place)

    def _clearest(
        self,
        edges: Array,
        observed: Array,
        expected: Array,
        share_of_variance: Array | float,
        robust_variance: Callable[[], Array],
    ) -> Run | None:
        """If events are weighted or dependent, a gap must also be clear by their own variance."""
        variance = share_of_variance * self._dispersion * expected
        margin = Margin(edges, observed, expected, variance)
        run = clearest_run(margin, self._n_causes)
        if run is None or not _may_be_overdispersed(self._fitted):
            return run
        variance = share_of_variance * robust_variance()
        return clearest_run(margin._replace(variance=variance), self._n_causes)

    def _dispersions(self, classes: Array, n_classes: int) -> Array:
        """Each class's dispersion, but at least Poisson's: few records undercut that by chance."""
        return np.maximum(self._sums.dispersions(classes, n_classes), self._dispersion)


def _trends(bins: Bins, events: Array, means: Array) -> Array:
    """(strata, u, s): each stratum's ratio of events to means, smoothed along the `bins`."""
    basis = Basis(bins.edges[0], bins.edges[-1], USUAL_SPLINES)
    ratios = np.ones((len(events), len(bins.x)))
    for ratio, observed, expected in zip(ratios, bins.sums(events), bins.sums(means)):
        if observed.any():
            with suppress(np.linalg.LinAlgError):
                smoothed = smoothed_events(basis, LogRate(bins.x, observed, expected))
                ratio[expected > 0] = smoothed / expected[expected > 0]
    return ratios[:, bins.number]


def _may_be_overdispersed(fitted: CauseFit) -> bool:
    sample = fitted.sample
    weighting = fitted.design.weighting
    is_weighted = weighting.is_sampling or weighting.is_doubtful
    is_dependent = fitted.design.totals.repeated_events or sample.clusters is not None
    return sample.has_records and (is_weighted or is_dependent)


def _curves_of(table: TermTable) -> tuple[Array, list[str]]:
    """The classes (curves, classes) that each checked curve sums, and where a message puts it.

    Of classes that are compared, the largest tells nothing that the others do not.
    """
    members, names = table.groups
    places = ["" if name is None else f" in its level {name!r}" for name in names]
    if table.classes.multipliers is not None:
        places = [f" at its covariate's {name}" for name in names]
    if not table.is_ratio:
        return members, places
    largest = int(np.argmax(members @ table.expected.sum(axis=1)))
    return np.delete(members, largest, axis=0), places[:largest] + places[largest + 1 :]

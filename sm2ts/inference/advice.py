"""What to tell the user of a misfit that remains. Only a setting that could help is named."""

import numpy as np

from sm2ts.fitting.fit import CauseFit
from sm2ts.inference.misfit import Misfit, comes_from_strata


def describe_misfit(fitted: CauseFit, misfit: Misfit) -> str:
    """The text of the warning."""
    design = fitted.design
    place = "" if misfit.stratum is None else design.strata.place(misfit.stratum)
    return (
        f"The fit does not follow the data{place}: by {design.names.s} = {misfit.time:.4g} there "
        f"are {misfit.observed:,.0f} events of cause {misfit.label!r} where it expects "
        f"{misfit.expected:,.1f}, a gap of {misfit.size:.1f} standard errors. "
        f"{_advice(fitted, misfit)}; plot_check_fit shows the gap."
    )


def _advice(fitted: CauseFit, misfit: Misfit) -> str:
    """Which of the user's settings holds the fit back; or else what in the data does."""
    design = fitted.design
    is_graded = design.grid.round_width is not None
    if "s" not in fitted.surface.axes:
        return "Choose a surface= that includes s"
    if not design.has_automatic_knots(fitted.label):
        if is_graded:
            return "Use stretch='auto', or more n_splines on s"
        return "Use stretch='auto', without s_edges, or else narrower bins and more n_splines on s"
    if not is_graded:
        return "Use narrower bins of s, or leave them to the default"
    heap = _heap_near(fitted, misfit)
    if heap is not None:
        return (
            f"The times are heaped at {heap:.4g}, and no smooth hazard follows a heap. If they "
            "were rounded, round them all to the unit of the heaps"
        )
    is_from_strata = comes_from_strata(fitted, misfit)
    if not (is_from_strata or design.may_add_splines(fitted.label)):
        return "Leave n_splines on s to the default"
    if fitted.estimate.options.may_oversmooth:
        return "Smooth less, as criterion='reml' without rho_grid would"
    if is_from_strata:
        return (
            "Each stratum is smoothed on its own events, and their small gaps add up. Merge "
            "strata, or put their column in the formula instead"
        )
    return "The hazard changes there more abruptly than any knots could follow"


def _heap_near(fitted: CauseFit, misfit: Misfit) -> float | None:
    """A time beside the gap whose tied events outnumber its neighbours' by half the gap."""
    if not fitted.sample.has_records:
        return None
    records = fitted.sample.records
    chosen = records.ends_in(fitted.label)
    times, codes = np.unique(records.exit[chosen], return_inverse=True)
    counts = np.bincount(codes, records.weight_or_one[chosen])
    padded = np.pad(counts, 1)
    surplus = counts - np.maximum(padded[:-2], padded[2:])
    edges = fitted.design.grid.s_edges
    edge = int(np.searchsorted(edges, misfit.time))
    near = (times >= edges[max(edge - 1, 0)]) & (times <= edges[min(edge + 1, len(edges) - 1)])
    heaped = near & (surplus >= abs(misfit.observed - misfit.expected) / 2)
    return float(times[heaped][surplus[heaped].argmax()]) if heaped.any() else None

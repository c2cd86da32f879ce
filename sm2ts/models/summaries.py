"""What the summaries say."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import counted
from sm2ts._typing import Array
from sm2ts.estimation.estimate import Fitted
from sm2ts.estimation.fit import CauseFit
from sm2ts.estimation.significance import no_effect
from sm2ts.models.report import Report, Sheet

_DEGREES = {0: "constant", 1: "linear", 2: "quadratic", 3: "cubic"}


def describe_bins(edges: Array, instant: bool = False) -> str:
    widths = np.diff(edges)
    width = (
        f"of width {widths[0]:.4g}"
        if np.allclose(widths, widths[0])
        else f"of width {widths[int(instant) :].min():.3g} to {widths.max():.4g}"
    )
    return f"{edges[0]:.6g} to {edges[-1]:.6g} in {len(widths):,} bins {width}"


def _amount(value: float) -> str:
    if float(value).is_integer():
        return f"{value:,.0f}"
    return f"{value:,.6g}" if value < 1e4 else f"{value:,.1f}"


def _log10(rho: Array) -> str:
    with np.errstate(divide="ignore"):
        return ", ".join(f"{value:.2f}" for value in np.log10(rho))


def fit_rows(results: Any, fitted: Fitted) -> dict[str, str]:
    """The lines about one penalized fit."""
    surface, estimate, dimension = fitted.surface, fitted.estimate, results.effective_dimension
    options = estimate.options
    bases = [
        surface.s if surface.form == "varying" else getattr(surface, axis) for axis in surface.axes
    ]
    degrees = dict.fromkeys(_DEGREES.get(b.degree, f"degree {b.degree}") for b in bases)
    orders = dict.fromkeys(str(basis.order) for basis in bases)
    joint = " x " if surface.form == "tensor" else " + "
    how = options.criterion.upper() + (" on a grid" if options.grid else "")
    rows = {
        "Splines": f"{joint.join(str(b.n_splines) for b in bases)} {'/'.join(degrees)}",
        **(
            {}
            if surface.s.stretch is None
            else {"Knots equal in": f"log(1 + s / {surface.s.stretch:.3g})"}
        ),
        "Penalty order": ", ".join(orders),
        "Smoothing": "fixed" if options.rho is not None else how,
    }
    if len(estimate.rho) == 1:
        rows["log10 rho"] = ", ".join(
            f"{a}: {_log10(r[None])}" for a, r in zip(surface.axes, estimate.rho[0])
        )
    paper = (results.deviance + k * dimension for k in (2, np.log(fitted.counts.n_bins)))
    rows |= {
        "Effective dimension (ED)": f"{dimension:.2f}",
        "Log-likelihood": f"{results.llf:.2f}",
        "AIC, BIC": f"{results.aic:.2f}, {results.bic:.2f}",
        "Deviance": f"{results.deviance:.2f}",
        "Deviance + k ED (AIC, BIC)": ", ".join(f"{value:.2f}" for value in paper),
        "Covariance": results.cov_type,
    }
    rows = {name: text for name, text in rows.items() if "nan" not in text}
    if options.scale != 1:
        rows["Scale"] = f"{results.scale:.4g}"
    return rows | ({} if results.converged else {"Converged": "NO"})


def side_by_side(corner: str, columns: Mapping[Any, dict[str, str]]) -> Sheet:
    fullest_first = sorted(columns.values(), key=len, reverse=True)
    names = dict.fromkeys(name for rows in fullest_first for name in rows)
    absent = {"Knots equal in": "s"}
    rows = [
        [name, *(column.get(name, absent.get(name, "")) for column in columns.values())]
        for name in names
    ]
    return Sheet(rows, [corner, *map(str, columns)])


def _ratio_sheet(table: pd.DataFrame, title: str, alpha: float) -> Sheet:
    header = [title, "ratio", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "coef", "std err", "P>|z|"]
    return Sheet(
        [[name, *row] for name, row in zip(table.index, table.to_numpy().tolist())], header
    )


def _term_sheet(own: CauseFit) -> Sheet:
    rows = []
    for fitted in own.effects:
        sd = own.variance(fitted) ** 0.5 if fitted.term.of_groups else ""
        dimension = f"{own.estimate.edf[fitted.place].sum():.2f}"
        rows.append(
            [fitted.term.label, dimension, *no_effect(own, fitted), *[sd] * bool(own.frailties)]
        )
    header = [f"Terms: {own.label}", "ED", "chi2", "df", "P>chi2", *["SD"] * bool(own.frailties)]
    return Sheet(rows, header)


def hazard_report(
    heading: str, causes: Mapping[CauseFit, Any], alpha: float, xname: Any = None
) -> Report:
    """The summary of one or more causes' results, which come from one fit."""
    design = next(iter(causes)).design
    grid, names, totals, strata = design.grid, design.names, design.totals, design.strata
    records = "aggregated" if totals.records is None else f"{totals.records:,}"
    if totals.dropped:
        records += f" ({counted(totals.dropped, 'row')} with missing values dropped)"
    if totals.outliers:
        records += f" ({counted(totals.outliers, 'row')} with an outlying u left out)"
    facts = [
        ["Records:", records],
        ["Exposure:", f"{_amount(totals.exposure)} in {totals.bins:,} bins"],
        *[[f"u ({names.u}):", describe_bins(grid.u_edges)]] * bool(names.u),
        [f"s ({names.s}):", describe_bins(grid.s_edges, grid.instant)],
    ]
    if totals.intervals:
        facts.append(
            ["Intervals:", f"{totals.intervals:,} records have their event between two times"]
        )
    if grid.groups is not None:
        facts.append(
            ["Closed groups:", f"{(grid.groups > 1).sum()}, ungrouped by the joint method"]
        )
    if grid.open_u is not None:
        low, high = grid.open_u
        how = f"ungrouped by the {design.ungroup} method" if totals.open_exposure else "empty"
        facts.append(["Open interval:", f"[{low:g}, {high:g}), {how}"])
    if (population := design.population) is not None:
        facts.append(["Life table:", f"expects {population.expected:,.1f} of the deaths"])
        if population.period is not None:
            facts.append(["Period:", "{:g} to {:g}".format(*population.period)])
    columns = {
        own.label: {"Events": _amount(own.cause.events.sum()), "Surface": own.surface.form}
        | fit_rows(results, own)
        for own, results in causes.items()
    }
    sheets = [Sheet(facts), side_by_side("Cause", columns)]
    if strata.names:
        header = [", ".join(strata.names)]
        rows = [[", ".join(map(str, level))] for level in strata.levels]
        for own in causes:
            header += [str(own.label), "log10 rho", "ED"]
            for row, events, rho, dimension in zip(
                rows, own.cause.events, own.estimate.rho, own.dimensions
            ):
                row += [_amount(events), _log10(rho), f"{dimension:.1f}"]
        sheets.append(Sheet(rows, header, "Events and smoothing by stratum"))
    for own, results in causes.items():
        table = results.hazard_ratios(alpha)
        if xname is not None:
            if len(xname) not in (len(table), own.cause.size):
                raise ValueError(f"xname needs a name for each of {len(table)} covariate columns.")
            table.index = list(xname)[: len(table)]
        if len(table):
            sheets.append(_ratio_sheet(table, f"Hazard ratios: {own.label}", alpha))
        if any(fitted.term.smoothed for fitted in own.effects):
            sheets.append(_term_sheet(own))
    notes = ["Events at time 0 count as a probability at the start."] * grid.instant
    if grid.early is not None and grid.early[int(grid.instant) :].any():
        notes.append("Times are coarsely rounded: an event came within the unit up to its time.")
    if totals.repeats and not all(own.estimate.options.robust or own.frailties for own in causes):
        notes.append(
            "Some ids have several events, but the standard errors take them as independent. Fit "
            "with cov_type='cluster', or add a frailty."
        )
    if design.ungroup == "two-step" and totals.open_exposure:
        notes.append(
            "Standard errors treat the ungrouped counts as observed, and are too small there."
        )
    return Report(heading, sheets, notes)

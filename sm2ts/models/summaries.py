"""What the summaries say. `report` has how they are laid out."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import amount, counted
from sm2ts._typing import Array, Label
from sm2ts.design.design import Design, LeftOut
from sm2ts.fitting.attempts import KEPT, REMAINS
from sm2ts.fitting.fit import CauseFit
from sm2ts.formula.labels import HazardRatios
from sm2ts.inference.significance import no_effect
from sm2ts.models.report import Report, Sheet
from sm2ts.poisson.estimate import PenalizedFit
from sm2ts.splines.surfaces import Surface

_DEGREES = {0: "constant", 1: "linear", 2: "quadratic", 3: "cubic"}
_KNOTS = "Knots equal in"


def hazard_report(
    heading: str, causes: Mapping[CauseFit, Any], alpha: float, xname: Any = None
) -> Report:
    """The summary of some causes of one fit, each of which comes with its results."""
    design = next(iter(causes)).design
    sheets = [_data_sheet(design), *cause_sheets(causes, alpha, xname)]
    notes = [note for fitted in causes for note in undetermined_notes(fitted, "Left out")]
    notes += [note for fitted in causes for note in attempt_notes(fitted, fitted.name)]
    notes += fit_notes(design, list(causes))
    return Report(heading, sheets, [*dict.fromkeys(notes), version_note(causes)])


def cause_sheets(
    causes: Mapping[CauseFit, Any],
    alpha: float,
    xname: Any = None,
    corner: str = "Cause",
    names: Mapping[Label, str] | None = None,
) -> list[Sheet]:
    """The fits side by side, and then each one's effects, under its name or one of the `names`."""
    columns = {
        fitted.name: {"Events": amount(fitted.cause.events.sum()), "Surface": fitted.surface.form}
        | fit_rows(results, fitted)
        | _shrinkage_rows(fitted)
        for fitted, results in causes.items()
    }
    sheets = [_side_by_side(corner, columns)]
    if next(iter(causes)).strata.names:
        sheets.append(_strata_sheet(list(causes)))
    for fitted, results in causes.items():
        name = fitted.name if names is None else names[fitted.label]
        ratios = results.hazard_ratios(alpha)
        if xname is not None:
            if len(xname) not in (len(ratios), fitted.cause.size):
                raise ValueError(f"xname needs a name for each of {len(ratios)} covariate columns.")
            ratios.index = list(xname)[: len(ratios)]
        if len(ratios):
            sheets.append(_ratio_sheet(ratios, f"Hazard ratios: {name}", alpha))
        if any(effect.term.smoothed for effect in fitted.effects):
            sheets.append(_term_sheet(fitted, f"Terms: {name}"))
    return sheets


def pooled_report(
    heading: str, fits: Sequence[Sequence[CauseFit]], ratios: list[HazardRatios], alpha: float
) -> Report:
    """The summary of the fits of imputed data, each as its causes; `ratios` are the pooled ones."""
    causes = fits[0]
    data = _data_sheet(causes[0].design)
    sheets = [Sheet([["Imputations:", str(len(fits))], *data.rows])]
    for name, _, table in ratios:
        if len(table):
            sheet = _ratio_sheet(table.drop(columns="df"), f"Hazard ratios: {name}", alpha)
            *before_pvalue, _ = sheet.header or []
            sheets.append(Sheet(sheet.rows, [*before_pvalue, "P>|t|", "FMI"]))
    notes = []
    if len(sheets) > 1:
        notes.append("FMI is the share of the variance that the missing data bring.")
    n_unconverged = sum(not all(each.estimate.converged for each in fit) for fit in fits)
    if n_unconverged:
        notes.append(f"{counted(n_unconverged, 'fit')} did not converge.")
    notes += fit_notes(causes[0].design, causes)
    return Report(heading, sheets, [*notes, version_note(each for fit in fits for each in fit)])


def describe_bins(edges: Array, instant: bool = False) -> str:
    widths = np.diff(edges)
    width = f"{widths[0]:.4g}"
    if not np.allclose(widths, widths[0]):
        width = f"{widths[int(instant) :].min():.3g} to {widths.max():.4g}"
    return f"{edges[0]:.6g} to {edges[-1]:.6g} in {len(widths):,} bins of width {width}"


def fit_rows(results: Any, fitted: PenalizedFit) -> dict[str, str]:
    """The lines about one penalized fit."""
    estimate = fitted.estimate
    options = estimate.options
    rows = _spline_rows(fitted.surface)
    rows["Smoothing"] = options.criterion.upper() + (" on a grid" if options.grid else "")
    if options.rho is not None:
        rows["Smoothing"] = "fixed"
    if len(estimate.rho) == 1 or fitted.strata.are_shrunken:
        by_axis = zip(fitted.surface.axes, estimate.rho[0])
        rows["log10 rho"] = ", ".join(f"{axis}: {_log10(rho[None])}" for axis, rho in by_axis)
    dimension = results.effective_dimension
    rows["Effective dimension (ED)"] = f"{dimension:.2f}"
    rows["Log-likelihood"] = f"{results.llf:.2f}"
    rows["AIC, BIC"] = f"{results.aic:.2f}, {results.bic:.2f}"
    # Covariates and strata split the bins into observations of their own, so such a deviance
    # could not be compared with any other model's.
    if not np.isnan(results.deviance) and results.nobs <= fitted.model.n_bins:
        rows["Deviance"] = f"{results.deviance:.2f}"
    rows["Covariance"] = results.cov_type
    if options.cov_type == "cluster" and fitted.n_clusters is not None:
        rows["Clusters"] = amount(fitted.n_clusters)
    if options.scale != 1:
        rows["Scale"] = f"{results.scale:.4g}"
    if not results.converged:
        rows["Converged"] = "NO"
    return rows


def _shrinkage_rows(fitted: CauseFit) -> dict[str, str]:
    found = fitted.estimate.heterogeneity
    if found is None:
        return {}
    return {
        "SD of strata in level": f"{found.sd_of_levels:.3f}",
        "SD of strata in shape": f"{found.sd_of_shapes:.3f}",
    }


def _spline_rows(surface: Surface) -> dict[str, str]:
    # Both pieces of the form "varying" are splines in s.
    bases = [getattr(surface, "s" if surface.form == "varying" else axis) for axis in surface.axes]
    sizes = (" x " if surface.form == "tensor" else " + ").join(str(b.n_splines) for b in bases)
    degrees = dict.fromkeys(_DEGREES.get(basis.degree, f"degree {basis.degree}") for basis in bases)
    rows = {"Splines": f"{sizes} {'/'.join(degrees)}"}
    scales = [surface.s.describe_scale("s")]
    if surface.u.origin is not None:
        scales.insert(0, surface.u.describe_scale("u", "the events' u"))
    if scales != ["s"]:
        rows[_KNOTS] = "; ".join(scales)
    rows["Penalty order"] = ", ".join(dict.fromkeys(str(basis.order) for basis in bases))
    return rows


def _log10(rho: Array) -> str:
    with np.errstate(divide="ignore"):
        return ", ".join(f"{value:.2f}" for value in np.log10(rho))


def _data_sheet(design: Design) -> Sheet:
    records = describe_records(design.totals.records, design.left_out)
    return Sheet([["Records:", records], *data_facts(design)])


def describe_records(n_records: int | None, left_out: LeftOut) -> str:
    records = "aggregated" if n_records is None else f"{n_records:,}"
    for count, reason in (
        (left_out.missing, "with missing values dropped"),
        (left_out.outliers, "with an outlying u left out"),
        (left_out.weightless, "of weight 0 left out"),
    ):
        if count:
            records += f" ({counted(count, 'row')} {reason})"
    return records


def data_facts(design: Design) -> list[list[str]]:
    """The lines about the weights, the bins and the scheme."""
    totals = design.totals
    facts = []
    if design.weighting.is_sampling:
        facts.append(("Weights:", f"sampling weights, divided by {design.weighting.unit:.4g}"))
    facts.append(("Exposure:", f"{amount(totals.exposure)} in {totals.bins:,} bins"))
    if design.names.u:
        facts.append((f"u ({design.names.u}):", describe_bins(design.grid.u_edges)))
    facts.append(
        (f"s ({design.names.s}):", describe_bins(design.grid.s_edges, design.grid.instant))
    )
    facts += design.scheme.facts(design)
    if design.period is not None:
        facts.append(("Period:", "{:g} to {:g}".format(*design.period)))
    return [list(fact) for fact in facts]


def _side_by_side(corner: str, columns: Mapping[Any, dict[str, str]]) -> Sheet:
    """The lines of several fits. The one with the most lines sets their order."""
    fullest_first = sorted(columns.values(), key=len, reverse=True)
    rows = []
    for name in dict.fromkeys(name for column in fullest_first for name in column):
        if_absent = "s" if name == _KNOTS else ""
        rows.append([name, *(column.get(name, if_absent) for column in columns.values())])
    return Sheet(rows, [corner, *map(str, columns)])


def _strata_sheet(causes: list[CauseFit]) -> Sheet:
    strata = causes[0].strata
    header = [", ".join(strata.names)]
    rows = [[", ".join(map(str, level))] for level in strata.levels]
    for fitted in causes:
        columns = _stratum_columns(fitted)
        header += [fitted.name, *columns]
        for row, events, *cells in zip(rows, fitted.cause.events, *columns.values()):
            row += [amount(events), *cells]
    subject = "deviations" if strata.are_shrunken else "smoothing"
    return Sheet(rows, header, f"Events and {subject} by stratum")


def _stratum_columns(fitted: CauseFit) -> dict[str, list[str]]:
    """Separate strata's smoothing; or how shrunken ones deviate."""
    found = fitted.estimate.heterogeneity
    if found is None:
        return {
            "log10 rho": list(map(_log10, fitted.estimate.rho)),
            "ED": [f"{dimension:.1f}" for dimension in fitted.dimensions],
        }
    return {
        "level": [f"{level:+.2f}" for level in found.levels.round(2) + 0.0],
        "shape": [f"{shape:.2f}" for shape in found.shapes],
    }


def _ratio_sheet(ratios: pd.DataFrame, title: str, alpha: float) -> Sheet:
    header = [title, "ratio", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "coef", "std err", "P>|z|"]
    rows = [[name, *values] for name, values in zip(ratios.index, ratios.to_numpy().tolist())]
    return Sheet(rows, header)


def _term_sheet(fitted: CauseFit, title: str) -> Sheet:
    header = [title, "ED", "chi2", "df", "P>chi2"]
    rows: list[list[Any]] = []
    for effect in fitted.effects:
        dimension = fitted.estimate.edf[effect.place].sum()
        rows.append([effect.term.label, f"{dimension:.2f}", *no_effect(fitted, effect)])
    if fitted.frailties:
        header.append("SD")
        for row, effect in zip(rows, fitted.effects):
            row.append(fitted.variance(effect) ** 0.5 if effect.term.is_frailty else "")
    scales = [entry.knot_scale for entry in fitted.cause.covariates.entries]
    if any(scales):
        header.append(_KNOTS)
        for row, scale in zip(rows, scales):
            row.append(scale)
    return Sheet(rows, header)


def fit_notes(design: Design, causes: Sequence[CauseFit]) -> list[str]:
    grid = design.grid
    notes = []
    if grid.instant:
        notes.append("Events at time 0 count as a probability at the start.")
    if grid.early is not None and grid.early[int(grid.instant) :].any():
        notes.append("Times are coarsely rounded: an event came within the unit up to its time.")
    is_robust = all(fitted.estimate.options.robust for fitted in causes)
    allows_dependence = is_robust or all(fitted.frailties for fitted in causes)
    if design.totals.repeated_events and not allows_dependence:
        notes.append(
            "Some ids have several events, but the standard errors take them as independent. Fit "
            "with cov_type='cluster', or add a frailty."
        )
    if design.weighting.is_sampling and not is_robust:
        notes.append(
            "The standard errors allow for the sampling weights only by the effective number of "
            "events. A robust cov_type, which needs the records, allows for them fully."
        )
    if design.strata.are_shrunken:
        notes.append(
            "The strata are shrunk towards a common surface. A stratum's level is how far its "
            "log-hazard lies from that, on average over all events; its shape is the root mean "
            "square of the rest."
        )
    meanings = (term.meaning for fitted in causes for term in fitted.cause.effects)
    notes += dict.fromkeys(filter(None, meanings))
    return notes + design.scheme.ages.notes()


def undetermined_notes(fitted: CauseFit, opening: str) -> list[str]:
    """A line for each effect that a transition does without."""
    return [f"{opening}: {reason}" for reason in fitted.cause.covariates.undetermined.values()]


def attempt_notes(fitted: CauseFit, name: str) -> list[str]:
    """A line for each remedy that the fit fell back on, and for each misfit that remains."""
    notes = []
    for _, problem, remedy, outcome in fitted.attempts:
        if outcome == KEPT:
            notes.append(f"{name}: after {problem}, the fit fell back on {remedy}.")
        elif outcome == REMAINS:
            notes.append(f"{name}: the fit leaves {problem}. See check_fit.")
    return notes


def version_note(fits: Iterable[PenalizedFit]) -> str:
    """Loaded results name the version that made them."""
    versions = dict.fromkeys(fitted.estimate.version for fitted in fits)
    return f"Fitted by sm2ts {' and '.join(versions)}."

"""The log-likelihoods of several fits of the same records, on one scale.

Counts y with exposure r and rates h have the Poisson log-likelihood

    sum of (y log h - r h)  +  sum of (y log r - log y!).

The first part is the log-likelihood of the records, however they are summed into cells. The second
is a constant of the cells. So fits of other cells, such as a GLM's by bin and covariate, are
compared by giving them one constant.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM

from sm2ts._typing import Array
from sm2ts.fitting.fit import CauseFit
from sm2ts.models.composite.results import CompositeLinkResults

#: The columns of `data_sums`: the number of cells, and the sums of y, log y! and y log r.
_CELLS, _EVENTS, _LOG_FACTORIALS, _LOG_EXPOSURES = range(4)


@dataclass(frozen=True)
class Candidate:
    """What is compared of one fit. The arrays have a row for each hazard."""

    #: Sums over its cells, which tell its data from others.
    data_sums: Array
    llf: Array
    dimension: Array
    #: The dispersion of the counts, and the part of it that sampling weights bring.
    scale: Array
    weight_dispersion: Array
    #: The causes of a hazard model; or of the one whose table a GLM was put on.
    causes: Sequence[CauseFit] = ()
    #: For a GLM, the `data_sums` of its cells summed by bin, if its frame names their bins.
    sums_by_bin: Array | None = None

    @property
    def n_bins(self) -> Array:
        return self.data_sums[:, _CELLS]

    @property
    def constant(self) -> Array:
        """What its cells add to each hazard's log-likelihood."""
        return self.data_sums[:, _LOG_EXPOSURES] - self.data_sums[:, _LOG_FACTORIALS]

    @property
    def is_overdispersed(self) -> bool:
        """Whether the fit took the counts to vary more, or less, than any weights explain."""
        return bool(((self.scale != self.weight_dispersion) & (self.scale != 1)).any())

    def has_data_of(self, other: "Candidate") -> bool:
        return _agree(self.data_sums, other.data_sums)

    def on_cells_of(self, other: "Candidate") -> "Candidate":
        """With the constant of another fit of the same records."""
        return replace(
            self,
            data_sums=other.data_sums,
            llf=self.llf - self.constant + other.constant,
            weight_dispersion=other.weight_dispersion,
            causes=self.causes or other.causes,
        )

    def describe_data(self) -> str:
        n_events = self.data_sums[:, _EVENTS].sum()
        return f"{n_events:,.10g} events in {self.n_bins[0]:,.0f} bins"


def on_one_scale(fits: Mapping[Any, Sequence[CauseFit] | Any]) -> list[Candidate]:
    """The fits by name, each as its causes or as a GLM's results, with the first one's constant.

    Their `data_sums` are those of the first hazard model's table, if there is one.
    """
    given = [
        _of_hazards(fit) if isinstance(fit, list) else _of_glm(name, fit)
        for name, fit in fits.items()
    ]
    hazard_models = [each for each in given if each.causes]
    anchor = (hazard_models or given)[0]
    candidates = []
    for name, candidate in zip(fits, given):
        if not candidate.causes:
            candidate = _on_table(candidate, hazard_models or [anchor])
        if _differ_only_in_grading(candidate.causes, anchor.causes):
            candidate = candidate.on_cells_of(anchor)
        if not candidate.has_data_of(anchor):
            anchor_name = next(n for n, each in zip(fits, given) if each is anchor)
            raise ValueError(
                f"{anchor_name!r} ({anchor.describe_data()}) and {name!r} "
                f"({candidate.describe_data()}) are fits of different data. Use the same rows "
                "(missing covariates drop some), causes, bins, exposure, ungrouping and type of "
                "weights. Fit a GLM to results.to_frame(), with exposure= apart from any offset=."
            )
        candidates.append(candidate)
    shift = given[0].constant - anchor.constant
    return [replace(each, llf=each.llf + shift) for each in candidates]


def _sums_of(events: Array, log_exposure: Array) -> Array:
    """The `data_sums` of some cells, whose order does not matter."""
    sums = len(events), events.sum(), gammaln(events + 1).sum(), events @ log_exposure
    return np.array([sums])


def _agree(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None or first.shape != second.shape:
        return False
    return np.allclose(first, second, rtol=1e-9, atol=1e-7)


def _on_table(glm: Candidate, others: Sequence[Candidate]) -> Candidate:
    """A GLM on the cells of the first of the `others` that is of the same records and bins."""
    for other in others:
        table = other.data_sums if other.causes else other.sums_by_bin
        if glm.has_data_of(other) or _agree(glm.sums_by_bin, table):
            return glm.on_cells_of(other)
    for other in others:
        if _agree(glm.data_sums, _sums_of_observations(other, glm.n_bins[0])):
            # A GLM of an SMR's expected deaths leaves out the population's rates at the events.
            (fitted,) = other.causes
            known = fitted.design.scheme.events.known_llf(fitted.model)
            return replace(glm, llf=glm.llf + known).on_cells_of(other)
    return glm


def _sums_of_observations(candidate: Candidate, n_cells: float) -> Array | None:
    """The sums of one cause's `to_frame`. It is laid out only if it has so many rows."""
    if len(candidate.causes) != 1:
        return None
    (fitted,) = candidate.causes
    if fitted.fit.sample is None or np.isnan(fitted.statistics.deviance):
        return None
    if fitted.statistics.nobs != n_cells:
        return None
    rows = fitted.model.observations
    return _sums_of(rows.endog, np.log(rows.compose(rows.exposure)))


def _differ_only_in_grading(first: Sequence[CauseFit], second: Sequence[CauseFit]) -> bool:
    """Whether two fits split the same round bins in different ways, and have the same totals."""
    if not first or len(first) != len(second):
        return False
    pairs = list(zip(first, second))
    if all(np.array_equal(a.design.grid.s_edges, b.design.grid.s_edges) for a, b in pairs):
        return False
    return all(_has_same_totals(a, b) for a, b in pairs)


def _has_same_totals(first: CauseFit, second: CauseFit) -> bool:
    """Whether two causes have the same round bins, exposure and events."""
    a = first.design
    b = second.design
    same_round_bins = (
        a.grid.round_width is not None
        and a.grid.round_width == b.grid.round_width
        and np.array_equal(a.grid.u_edges, b.grid.u_edges)
        and a.scheme.ages == b.scheme.ages
    )
    # What is taken off the exposure of rounded times depends a little on the bins.
    tolerance = 1e-9 if a.grid.early is None else 1e-3
    same_exposure = math.isclose(a.totals.exposure, b.totals.exposure, rel_tol=tolerance)
    same_events = np.allclose(first.cause.events.sum(), second.cause.events.sum())
    return same_round_bins and same_exposure and same_events


def _of_hazards(causes: Sequence[CauseFit]) -> Candidate:
    """The causes are sorted by their events, since fits may label them in other ways."""

    def sums(fitted: CauseFit) -> tuple[float, ...]:
        log_exposure, log_factorial = fitted.cause.constants
        return fitted.design.totals.bins, fitted.cause.events.sum(), log_factorial, log_exposure

    causes = sorted(causes, key=lambda fitted: round(fitted.cause.events.sum(), 6))
    return Candidate(
        data_sums=np.array([sums(fitted) for fitted in causes]),
        llf=np.array([fitted.estimate.llf for fitted in causes]),
        dimension=np.array([fitted.estimate.edf.sum() for fitted in causes]),
        scale=np.array([fitted.estimate.scale for fitted in causes]),
        weight_dispersion=np.array([fitted.weight_dispersion for fitted in causes]),
        causes=causes,
    )


def _of_glm(name: Any, results: Any) -> Candidate:
    model = getattr(results, "model", None)
    if not isinstance(model, GLM) or not isinstance(model.family, Poisson):
        raise TypeError(
            f"{name!r} is neither sm2ts results nor those of a Poisson statsmodels GLM."
        )
    if (model.iweights != 1).any():
        raise ValueError(
            f"{name!r} is a weighted GLM. Fit the counts of to_frame() without weights."
        )
    y = model.endog
    sums_by_bin = None
    if isinstance(results, CompositeLinkResults):
        # Any exposure is part of such a model, not of its data. The order of the counts is data.
        sums = _sums_of(y, np.arange(len(y)))
        llf = results.llf
    else:
        given = (getattr(model, key, None) for key in ("exposure", "offset"))
        log_exposure = next((values for values in given if values is not None), np.zeros(len(y)))
        sums = _sums_of(y, np.asarray(log_exposure))
        sums_by_bin = _sums_by_bin(getattr(model.data, "frame", None), y, log_exposure)
        llf = (xlogy(y, results.mu) - results.mu - gammaln(y + 1)).sum()
    return Candidate(
        data_sums=sums,
        llf=np.array([llf]),
        dimension=np.array([results.df_model + 1.0]),
        scale=np.array([results.scale]),
        weight_dispersion=np.ones(1),
        sums_by_bin=sums_by_bin,
    )


def _sums_by_bin(frame: Any, events: Array, log_exposure: Array) -> Array | None:
    """The `_sums_of` a GLM's cells, once they are summed by the columns u and s of its frame."""
    if not isinstance(frame, pd.DataFrame) or "s" not in frame or len(frame) != len(events):
        return None
    cells = pd.DataFrame({"events": events, "exposure": np.exp(np.asarray(log_exposure))})
    bins = cells.groupby([frame[axis].to_numpy() for axis in ("u", "s") if axis in frame]).sum()
    return _sums_of(bins["events"].to_numpy(), np.log(bins["exposure"].to_numpy()))

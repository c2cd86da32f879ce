"""The arguments of a curve method, checked: what to compute, and how to get its errors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm2ts._messages import check_alpha, one_of, whole_number
from sm2ts._typing import Array
from sm2ts.curves.gradients import Target
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.quantities import Quantity
from sm2ts.curves.uncertainty.collector import IntervalMethod
from sm2ts.curves.uncertainty.draws import NormalDraws
from sm2ts.records.columns import as_frame


@dataclass(frozen=True)
class CurveRequest:
    """The arguments are those that `cumulative_incidence` describes."""

    quantity: Quantity
    data: Any = None
    u: Any = None
    s: Any = None
    t: Any = None
    covariates: Any = None
    cause: Any = None
    competing: Any = None
    #: For the curves of states, the one from which they start.
    state: Any = None
    given: Any = None
    #: For the curves from a later state, the time of entering it.
    entered: Any = None
    average: bool = False
    by: Any = None
    path: bool = False
    alpha: float = 0.05
    method: str | None = None
    simultaneous: bool = False
    n_draws: int = 10_000
    rng: Any = None
    quadrature: str = "gauss"
    step: float | None = None
    marginal: bool = False
    standard: Any = None
    population: str = "fixed"
    #: The two settings of a contrast.
    sides: tuple[Any, ...] = (None,)
    #: Whether the caller will show the column t, whose units then matter.
    shows_t: bool = True
    #: Whether to add the column `columns.UNIT`, which pooling needs.
    with_unit: bool = False
    #: If False, the estimates come far faster; `se` is then 0, and each interval a point.
    with_errors: bool = True
    #: See `Hazards.are_common`.
    is_common: bool = False

    def averaged(self) -> "CurveRequest":
        """The request for an average. That of a hazard is the population's own hazard."""
        quantity = replace(self.quantity, of_population=self.quantity.kind.is_hazard)
        return replace(self, quantity=quantity, average=True)

    def on_common_surfaces(self) -> "CurveRequest":
        """The request for the values that shrunken strata are drawn towards, without errors."""
        return replace(self, is_common=True, with_errors=False)

    def of_rows(self, rows: Array) -> "CurveRequest":
        """The request for some rows of its data, with their part of any values that go by row."""
        by_row = {name: getattr(self, name) for name in ("given", "entered")}
        own: dict[str, Any] = {
            name: np.asarray(x)[rows] for name, x in by_row.items() if np.ndim(x)
        }
        return replace(self, data=as_frame(self.data)[rows], **own)

    @property
    def implies_average(self) -> bool:
        """Whether the user's keywords ask for an average, as a standard and groups do."""
        return bool(self.average) or self.standard is not None or self.by is not None

    @property
    def is_pointwise(self) -> bool:
        """Whether it needs the hazards at one time only. That of a mixture needs who survived."""
        return self.quantity.kind.is_pointwise and not (self.average or self.marginal)

    @property
    def is_sampled(self) -> bool:
        """Whether an average's error includes that of drawing its people."""
        return one_of("population", self.population, ("fixed", "sampled")) == "sampled"

    @property
    def given_by_row(self) -> bool:
        return is_by_row(self.given)


def is_by_row(time: Any) -> bool:
    """Whether an argument is a column or an array, and not one time for all."""
    return isinstance(time, str) or bool(np.ndim(time))


def target_of(hazards: Hazards, request: CurveRequest) -> Target:
    _check_quadrature(hazards, request)
    if request.average and request.quantity.kind.is_hazard and request.given_by_row:
        raise ValueError(
            "A population's hazard is that of its survivors from one start: given= takes a number."
        )
    if request.path and request.data is None:
        raise ValueError("path=True needs the spells, as a DataFrame in first place.")
    if request.is_sampled and not request.average:
        raise ValueError("population='sampled' is for averages: add average=True.")
    if request.standard is not None and request.u is not None:
        raise ValueError("standard= weights the rows by their own ages: leave out u=.")
    if request.marginal and not any(fitted.frailties for fitted in hazards.causes):
        raise ValueError("marginal=True integrates over a frailty, and this model has none.")
    start = _start(hazards, request)
    return Target(request.quantity, hazards.outputs, start, request.step, request.marginal)


def _check_quadrature(hazards: Hazards, request: CurveRequest) -> None:
    by_rectangles = one_of("quadrature", request.quadrature, ("gauss", "rectangle")) == "rectangle"
    if not by_rectangles and request.step is None:
        return
    if not (by_rectangles and (request.step or 0) > 0):
        raise ValueError("quadrature='rectangle' and a positive step= go together.")
    if request.quantity.kind.is_hazard and request.average:
        raise ValueError("quadrature='rectangle' does not apply to a population's hazard.")
    if not request.quantity.kind.allows_rectangles:
        raise ValueError(f"quadrature='rectangle' does not apply to {request.quantity.name}.")
    if request.given_by_row or (hazards.instant and request.given is None):
        raise ValueError(
            "quadrature='rectangle' needs one start for all, after any events at time 0: pass "
            "given= as a number."
        )


def _start(hazards: Hazards, request: CurveRequest) -> float:
    """Where integrals start. If each row has its own start, the earliest that any could have."""
    if request.given_by_row and request.data is None:
        raise ValueError(
            "given must be one time on s; a column or an array needs a DataFrame in first place. "
            f"Got {request.given!r}."
        )
    if request.given is None or request.given_by_row:
        return hazards.start
    if not hazards.start <= request.given < np.inf:
        raise ValueError(
            f"given must be one time on s, at least {hazards.start:g}; got {request.given!r}."
        )
    return max(float(request.given), hazards.instant)


def method_of(hazards: Hazards, request: CurveRequest) -> IntervalMethod:
    check_alpha(request.alpha)
    if not request.with_errors:
        return IntervalMethod(request.alpha, False, False, None, with_errors=False)
    if hazards.replicates is not None:
        if request.method is not None:
            raise ValueError(
                "Bootstrap curves take their intervals from the replicates: leave out method=."
            )
        return IntervalMethod(request.alpha, True, request.simultaneous, hazards.replicates)
    simulate = one_of("method", request.method or "delta", ("delta", "simulation")) == "simulation"
    draws = None
    if simulate or request.simultaneous:
        n_draws = whole_number("n_draws", request.n_draws, 2)
        draws = NormalDraws(hazards.covariance, n_draws, 0 if request.rng is None else request.rng)
    return IntervalMethod(request.alpha, simulate, request.simultaneous, draws)

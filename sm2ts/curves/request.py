"""The arguments of a curve method, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sm2ts._messages import check_alpha, one_of, whole_number
from sm2ts.curves.draws import NormalDraws
from sm2ts.curves.evaluate import Target
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.intervals import Method
from sm2ts.curves.quantities import QUANTITIES


@dataclass(frozen=True)
class Request:
    """The arguments of a curve method. `sides` holds the two settings of a contrast."""

    quantity: str
    data: Any = None
    u: Any = None
    s: Any = None
    t: Any = None
    covariates: Any = None
    given: Any = None
    average: bool = False
    alpha: float = 0.05
    method: str | None = None
    simultaneous: bool = False
    n_draws: int = 10_000
    rng: Any = None
    quadrature: str = "gauss"
    step: float | None = None
    marginal: bool = False
    standard: Any = None
    sides: tuple[Any, ...] = (None,)
    #: Whether the caller will show the column t, whose units then matter.
    shows_t: bool = True

    @property
    def given_by_row(self) -> bool:
        return isinstance(self.given, str) or bool(np.ndim(self.given))

    @property
    def pointwise(self) -> bool:
        return QUANTITIES[self.quantity].value is None


def target_of(hazards: Hazards, request: Request) -> Target:
    rectangle = one_of("quadrature", request.quadrature, ("gauss", "rectangle")) == "rectangle"
    if rectangle != (request.step is not None) or (rectangle and not (request.step or 0) > 0):
        raise ValueError("quadrature='rectangle' and a positive step= go together.")
    if rectangle and not QUANTITIES[request.quantity].rectangles:
        raise ValueError(f"quadrature='rectangle' does not apply to {request.quantity}.")
    if request.average and QUANTITIES[request.quantity].link.high > 1:
        raise ValueError(
            "average=True is for survival, incidence and times lived or lost, not for hazards."
        )
    if QUANTITIES[request.quantity].of_excess and hazards.design.population is None:
        raise ValueError(f"{request.quantity} needs a life table: fit an ExcessHazard.")
    if request.standard is not None and request.u is not None:
        raise ValueError("standard= weights the rows by their own ages: leave out u=.")
    if request.marginal and not any(own.frailties for own in hazards.causes):
        raise ValueError("marginal=True integrates over a frailty, and this model has none.")
    if request.marginal and (
        QUANTITIES[request.quantity].link.high > 1 or request.given is not None
    ):
        raise ValueError(
            "marginal=True is for survival, incidence and times lived or lost, without given=: "
            "the frailties of those still at risk are no longer normal."
        )
    start = hazards.start
    if rectangle and (request.given_by_row or (hazards.instant and request.given is None)):
        raise ValueError(
            "quadrature='rectangle' needs one start for all, after any events at time 0: pass "
            "given= as a number."
        )
    if request.given_by_row:
        if request.data is None:
            raise ValueError(
                "given must be one time on s; a column or an array needs a DataFrame in first "
                f"place. Got {request.given!r}."
            )
    elif request.given is not None:
        if not start <= request.given < np.inf:
            raise ValueError(
                f"given must be one time on s, at least {start:g}; got {request.given!r}."
            )
        start = max(float(request.given), hazards.instant)
    return Target(
        QUANTITIES[request.quantity], hazards.outputs, start, request.step, request.marginal
    )


def method_of(hazards: Hazards, request: Request) -> Method:
    check_alpha(request.alpha)
    if hazards.replicates is not None:
        if request.method is not None:
            raise ValueError(
                "Bootstrap curves take their intervals from the replicates: leave out method=."
            )
        return Method(request.alpha, True, request.simultaneous, hazards.replicates)
    simulate = one_of("method", request.method or "delta", ("delta", "simulation")) == "simulation"
    draws = None
    if simulate or request.simultaneous:
        n = whole_number("n_draws", request.n_draws, 2)
        draws = NormalDraws(hazards.covariance, n, 0 if request.rng is None else request.rng)
    return Method(request.alpha, simulate, request.simultaneous, draws)

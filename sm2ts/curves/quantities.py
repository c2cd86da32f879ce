"""What a curve can show. Each quantity is a value and a derivative, from the hazards' integrals.

If a log-hazard of cause d moves by b(v), its cumulative hazard moves by the integral of
hazard_d b, and the incidence F_c(s), with density f_c, by the integral up to s of

    (f_c [c = d] + hazard_d(v) F_c(v)) b(v)  less  F_c(s) times that of hazard_d b.

Time lost, s F_c(s) less the integral of v f_c, follows from the same rule.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves import links
from sm2ts.curves.integrals import Integrals
from sm2ts.curves.quadrature import NEGLIGIBLE, Panels, running


@dataclass(frozen=True)
class Quantity:
    """Intervals, averages, contrasts and plots need no more than this."""

    title: str
    link: links.Link
    #: Gives (causes or 1, edges, batch). None for the log-hazard itself, which is no integral.
    value: Callable[[Integrals], Array] | None = None
    #: For a cause whose log-hazard moves by each function of a basis, given at the nodes, the
    #: derivatives (profiles, times, causes or 1, functions).
    slopes: Callable[[Integrals, int, Array], Array] | None = None
    #: Whether it has one value for all causes together.
    overall: bool = False
    #: Whether it is a time, whose link takes it as a share of the horizon.
    timed: bool = False
    #: Whether the paper's rectangle rule applies.
    rectangles: bool = False
    #: Whether it needs a life table; and whether it leaves out that table's hazard.
    of_excess: bool = False
    net: bool = False


def _accumulate(panels: Panels, values: Array, basis: Array) -> Array:
    """The integrals of values (n, panels, nodes, profiles) times each function, up to the ends."""
    weighted = values * (panels.rule.weights[:, None] * panels.widths[:, None])
    pieces = weighted.transpose(3, 1, 0, 2) @ basis.reshape(len(basis), *values.shape[1:3], -1)
    sums = np.zeros((len(pieces), pieces.shape[1] + 1, *pieces.shape[2:]))
    np.cumsum(pieces, axis=1, out=sums[:, 1:])
    return sums[:, panels.ends]


def _of_incidence(integrals: Integrals, density: Array, cause: int, basis: Array) -> Array:
    panels = integrals.panels
    # Once nobody is left the two large terms cancel exactly, but not in floating point.
    hazard = integrals.hazard[[cause]] * (integrals.survival[0, :-1, None] > NEGLIGIBLE)
    at_edges = running(panels.integral(density))
    values = hazard * (at_edges[:, :-1, None] + panels.partial(density))
    values[cause] += density[cause]
    sums = _accumulate(panels, np.concatenate([values, hazard]), basis)
    return sums[:, :, :-1] - at_edges[:, panels.ends].T[..., None] * sums[:, :, -1:]


def _cumulative_hazard(integrals: Integrals, cause: int, basis: Array) -> Array:
    own = np.arange(len(integrals.hazard))[:, None] == cause
    return _accumulate(integrals.panels, integrals.hazard[[cause]], basis) * own


def _survival(integrals: Integrals, cause: int, basis: Array) -> Array:
    survival = integrals.survival[0, integrals.panels.ends].T[..., None, None]
    return -survival * _accumulate(integrals.panels, integrals.hazard[[cause]], basis)


def _incidence(integrals: Integrals, cause: int, basis: Array) -> Array:
    return _of_incidence(integrals, integrals.density, cause, basis)


def _time_lost(integrals: Integrals, cause: int, basis: Array) -> Array:
    panels = integrals.panels
    elapsed = (panels.edges[panels.ends] - panels.edges[0]).T[..., None, None]
    moment = _of_incidence(
        integrals, integrals.density * (panels.nodes - panels.edges[0]), cause, basis
    )
    return elapsed * _incidence(integrals, cause, basis) - moment


def _time_lived(integrals: Integrals, cause: int, basis: Array) -> Array:
    return -_time_lost(integrals, cause, basis).sum(axis=2, keepdims=True)


def _life_lost(integrals: Integrals) -> Array:
    """The population's restricted mean, whose hazard comes last, less the patients'."""
    return (
        Integrals(integrals.hazard[-1:], integrals.panels).restricted_mean
        - integrals.restricted_mean
    )


QUANTITIES = {
    "hazard": Quantity("hazard", links.identity()),
    "log_hazard": Quantity("log hazard", links.identity()),
    "cumulative_hazard": Quantity(
        "cumulative hazard",
        links.LOG,
        attrgetter("cumulative_hazard"),
        _cumulative_hazard,
        rectangles=True,
    ),
    "survival": Quantity(
        "survival", links.LOG_LOG, attrgetter("survival"), _survival, overall=True, rectangles=True
    ),
    "cumulative_incidence": Quantity(
        "cumulative incidence",
        links.C_LOG_LOG,
        attrgetter("cumulative_incidence"),
        _incidence,
        rectangles=True,
    ),
    "restricted_mean": Quantity(
        "restricted mean survival",
        links.LOGIT,
        attrgetter("restricted_mean"),
        _time_lived,
        overall=True,
        timed=True,
    ),
    "years_lost": Quantity(
        "time lost", links.LOGIT, attrgetter("years_lost"), _time_lost, timed=True
    ),
}
QUANTITIES["net_survival"] = replace(
    QUANTITIES["survival"], title="net survival", of_excess=True, net=True
)
QUANTITIES["life_expectancy_lost"] = Quantity(
    "life expectancy lost",
    links.LOGIT,
    _life_lost,
    lambda *arguments: -_time_lived(*arguments),
    overall=True,
    timed=True,
    of_excess=True,
)

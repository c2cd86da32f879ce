"""What a curve can show. Each quantity is a value and a derivative, from the hazards' integrals.

If a log-hazard of cause d moves by b(v), its cumulative hazard moves by the integral of
hazard_d b, and the incidence F_c(s), with density f_c, by the integral up to s of

    (f_c [c = d] + hazard_d(v) F_c(v)) b(v)  less  F_c(s) times that of hazard_d b.

Time lost, s F_c(s) less the integral of v f_c, follows from the same rule.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from operator import attrgetter
from typing import Any

import numpy as np

from sm2ts._messages import one_of
from sm2ts._typing import Array
from sm2ts.curves.integrals import Integrals
from sm2ts.curves.quadrature import NEGLIGIBLE, Panels, running
from sm2ts.curves.uncertainty import links

#: The measures of a contrast.
RATIO = "ratio"
DIFFERENCE = "difference"


class Kind(Enum):
    """What sort of number a quantity is. That decides its intervals, and which options apply."""

    HAZARD = auto()
    LOG_HAZARD = auto()
    CUMULATIVE_HAZARD = auto()
    SURVIVAL = auto()
    INCIDENCE = auto()
    #: The probability of being in a state, which can rise and fall.
    PROBABILITY = auto()
    #: A mean time lived or lost, up to a horizon.
    TIME = auto()

    @property
    def is_pointwise(self) -> bool:
        """Whether it is a value at one time, and no integral."""
        return self in (Kind.HAZARD, Kind.LOG_HAZARD)

    @property
    def is_hazard(self) -> bool:
        """Whether it belongs to one cause, whatever the others do. It is then unbounded."""
        return self.is_pointwise or self is Kind.CUMULATIVE_HAZARD

    @property
    def allows_rectangles(self) -> bool:
        """Whether the paper's rectangle rule applies."""
        return self in (Kind.CUMULATIVE_HAZARD, Kind.SURVIVAL, Kind.INCIDENCE)


_LINKS = {
    # A hazard is held as its logarithm until the frame is made.
    Kind.HAZARD: links.identity(),
    Kind.LOG_HAZARD: links.identity(),
    Kind.CUMULATIVE_HAZARD: links.LOG,
    Kind.SURVIVAL: links.LOG_LOG,
    Kind.INCIDENCE: links.C_LOG_LOG,
    Kind.PROBABILITY: links.LOGIT,
    Kind.TIME: links.LOGIT,  # of its share of the horizon
}


@dataclass(frozen=True)
class Quantity:
    """Intervals, averages, contrasts and plots need no more than this."""

    #: The name of its method, and what a plot calls it.
    name: str
    title: str
    kind: Kind
    #: Gives (causes or 1, edges, batch). None if it is pointwise, or of the states.
    value: Callable[[Integrals], Array] | None = None
    #: For a cause whose log-hazard moves by each function of a basis, given at the nodes, the
    #: derivatives (profiles, times, causes or 1, functions).
    slopes: Callable[[Integrals, int, Array], Array] | None = None
    #: Whether it has one value for all causes together.
    overall: bool = False
    #: Whether it needs a life table; and whether it leaves out that table's hazard.
    needs_life_table: bool = False
    is_net: bool = False
    #: For a hazard, whether it is divided by the life table's.
    is_relative: bool = False
    #: For a time, whether it can be negative.
    is_signed: bool = False
    #: For a hazard, whether it is a population's, whose survivors depend on all causes.
    of_population: bool = False
    #: For a contrast of two curves, `RATIO` or `DIFFERENCE`.
    measure: str | None = None

    def contrasted(self, measure: Any) -> "Quantity":
        """Its contrast by the user's `measure`. By default only a hazard's is a ratio."""
        if measure is None:
            measure = RATIO if self.kind is Kind.HAZARD else DIFFERENCE
        measure = one_of("measure", measure, (RATIO, DIFFERENCE))
        if measure == RATIO and self.kind is Kind.LOG_HAZARD:
            raise ValueError("A ratio of log-hazards means nothing. Use quantity='hazard'.")
        return replace(self, measure=measure)

    @property
    def of_one_side(self) -> "Quantity":
        """What a contrast compares."""
        return replace(self, measure=None)

    @property
    def is_held_as_log(self) -> bool:
        """Whether curves hold its logarithm until the frame is made: a hazard, or a ratio."""
        return self.measure == RATIO or (self.kind is Kind.HAZARD and self.measure is None)

    @property
    def is_log_hazard_ratio(self) -> bool:
        """Whether curves hold a difference of log-hazards, in which common effects cancel."""
        is_ratio = self.kind is Kind.HAZARD and self.measure == RATIO
        return is_ratio or (self.kind is Kind.LOG_HAZARD and self.measure == DIFFERENCE)

    @property
    def link(self) -> links.Link:
        """From the values that curves hold, to the scale on which intervals are symmetric."""
        if self.measure is None:
            return links.identity(1.0) if self.is_signed else _LINKS[self.kind]
        is_bounded = self.measure == DIFFERENCE and not self.kind.is_hazard
        return links.identity(1.0 if is_bounded else np.inf)

    @property
    def link_of_frame(self) -> links.Link:
        """The `link` for the values of a frame, which are no longer logarithms."""
        return links.LOG if self.is_held_as_log else self.link


def _integrate(panels: Panels, values: Array, basis: Array) -> Array:
    """The integrals of values (n, panels, nodes, profiles) times each function, up to the ends."""
    weighted = values * (panels.rule.weights[:, None] * panels.widths[:, None])
    by_panel = weighted.transpose(3, 1, 0, 2) @ basis.reshape(len(basis), *values.shape[1:3], -1)
    n_profiles, n_panels, *rest = by_panel.shape
    sums = np.zeros((n_profiles, n_panels + 1, *rest))
    np.cumsum(by_panel, axis=1, out=sums[:, 1:])
    if panels.ends.ndim == 1:
        return sums[:, panels.ends]
    return sums[np.arange(n_profiles)[:, None], panels.ends.T]


def _slopes_of_integral(integrals: Integrals, density: Array, cause: int, basis: Array) -> Array:
    """The rule above, for the integral of any multiple of the causes' densities."""
    panels = integrals.panels
    # Once nobody is left the two large terms cancel exactly, but not in floating point.
    hazard = integrals.hazard[[cause]] * (integrals.survival[0, :-1, None] > NEGLIGIBLE)
    at_edges = running(panels.integral(density))
    at_nodes = at_edges[:, :-1, None] + panels.partial(density)
    first_term = hazard * at_nodes
    first_term[cause] += density[cause]
    sums = _integrate(panels, np.concatenate([first_term, hazard]), basis)
    return sums[:, :, :-1] - panels.at_ends(at_edges).T[..., None] * sums[:, :, -1:]


def _cumulative_hazard_slopes(integrals: Integrals, cause: int, basis: Array) -> Array:
    is_that_cause = np.arange(len(integrals.hazard))[:, None] == cause
    return _integrate(integrals.panels, integrals.hazard[[cause]], basis) * is_that_cause


def _survival_slopes(integrals: Integrals, cause: int, basis: Array) -> Array:
    survival = integrals.panels.at_ends(integrals.survival[0]).T[..., None, None]
    return -survival * _integrate(integrals.panels, integrals.hazard[[cause]], basis)


def _incidence_slopes(integrals: Integrals, cause: int, basis: Array) -> Array:
    return _slopes_of_integral(integrals, integrals.density, cause, basis)


def _time_lost_slopes(integrals: Integrals, cause: int, basis: Array) -> Array:
    panels = integrals.panels
    horizon = (panels.at_ends(panels.edges) - panels.edges[0]).T[..., None, None]
    time_times_density = integrals.density * (panels.nodes - panels.edges[0])
    of_moment = _slopes_of_integral(integrals, time_times_density, cause, basis)
    return horizon * _incidence_slopes(integrals, cause, basis) - of_moment


def _all_time_lost_slopes(integrals: Integrals, cause: int, basis: Array) -> Array:
    return _time_lost_slopes(integrals, cause, basis).sum(axis=2, keepdims=True)


def _time_lived_slopes(integrals: Integrals, cause: int, basis: Array) -> Array:
    return -_all_time_lost_slopes(integrals, cause, basis)


def _life_lost(integrals: Integrals) -> Array:
    """The population's restricted mean, less the patients'."""
    population = Integrals(integrals.population_hazard, integrals.panels)
    return population.restricted_mean - integrals.restricted_mean


HAZARD = Quantity("hazard", "hazard", Kind.HAZARD)
LOG_HAZARD = Quantity("log_hazard", "log hazard", Kind.LOG_HAZARD)
CUMULATIVE_HAZARD = Quantity(
    "cumulative_hazard",
    "cumulative hazard",
    Kind.CUMULATIVE_HAZARD,
    attrgetter("cumulative_hazard"),
    _cumulative_hazard_slopes,
)
SURVIVAL = Quantity(
    "survival", "survival", Kind.SURVIVAL, attrgetter("survival"), _survival_slopes, overall=True
)
CUMULATIVE_INCIDENCE = Quantity(
    "cumulative_incidence",
    "cumulative incidence",
    Kind.INCIDENCE,
    attrgetter("cumulative_incidence"),
    _incidence_slopes,
)
RESTRICTED_MEAN = Quantity(
    "restricted_mean",
    "restricted mean survival",
    Kind.TIME,
    attrgetter("restricted_mean"),
    _time_lived_slopes,
    overall=True,
)
YEARS_LOST = Quantity(
    "years_lost", "time lost", Kind.TIME, attrgetter("years_lost"), _time_lost_slopes
)
NET_SURVIVAL = replace(
    SURVIVAL, name="net_survival", title="net survival", needs_life_table=True, is_net=True
)
LIFE_EXPECTANCY_LOST = Quantity(
    "life_expectancy_lost",
    "life expectancy lost",
    Kind.TIME,
    _life_lost,
    _all_time_lost_slopes,
    overall=True,
    needs_life_table=True,
)
SMR = Quantity("smr", "SMR", Kind.HAZARD, needs_life_table=True, is_relative=True)
STATE_PROBABILITY = Quantity("state_probability", "probability", Kind.PROBABILITY)
TIME_IN_STATE = Quantity("time_in_state", "time in state", Kind.TIME)

#: What a contrast may name, with its default first: for states, and for causes.
STATE_QUANTITIES = {
    quantity.name: quantity for quantity in (STATE_PROBABILITY, TIME_IN_STATE, SURVIVAL, HAZARD)
}
QUANTITIES = {
    quantity.name: quantity
    for quantity in (
        HAZARD,
        LOG_HAZARD,
        CUMULATIVE_HAZARD,
        SURVIVAL,
        CUMULATIVE_INCIDENCE,
        RESTRICTED_MEAN,
        YEARS_LOST,
        NET_SURVIVAL,
        LIFE_EXPECTANCY_LOST,
        SMR,
    )
}

"""From hazards at the nodes to cumulative hazards, survival, incidence and time lost.

S(s) = exp(-integral of all causes' hazards),     F_c(s) = integral of hazard_c S,
time lost to c = integral of F_c,                 restricted mean = s - all time lost.
"""

from functools import cached_property, reduce

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.quadrature import RECTANGLE, Panels, running


class Integrals:
    """Each quantity is (causes or 1, edges, batch).

    The drop in survival over a panel is shared among the causes in proportion to their
    integrals of hazard times survival. So the probabilities stay within [0, 1] and sum to 1
    however wild the hazards, and the quadrature decides the shares alone.
    """

    def __init__(self, hazard: Array, panels: Panels, reference: Array | None = None) -> None:
        #: (causes, panels, nodes, batch)
        self.hazard = hazard
        self.panels = panels
        #: The population's rates (points, batch or 1), if the hazard is a multiple of them.
        self._reference = reference

    @property
    def population_hazard(self) -> Array:
        """A life table's, as one cause. Unless it multiplies the hazard, it is the last cause."""
        if self._reference is None:
            return self.hazard[-1:]
        return np.maximum(self._reference, 1e-25).reshape(1, *self.hazard.shape[1:3], -1)

    @cached_property
    def _total(self) -> Array:
        return reduce(np.add, self.hazard)

    @cached_property
    def _step(self) -> Array:
        """All causes' hazard over each panel."""
        return self.panels.integral(self._total)

    @cached_property
    def cumulative_hazard(self) -> Array:
        return running(self.panels.integral(self.hazard))

    @cached_property
    def survival(self) -> Array:
        return np.exp(-running(self._step))[None]

    @cached_property
    def _density(self) -> tuple[Array, Array, Array]:
        """The causes' densities up to a factor for each panel, their means, and that factor."""
        panels = self.panels
        before = self.survival[0, :-1]
        if panels.rule is RECTANGLE:
            return self.hazard, panels.mean(self.hazard), before * panels.widths
        decay = panels.partial(self._total, -1)
        if self._step.max() > 10:  # only a wild draw; its decay could overflow or vanish
            np.clip(decay, -20, 0, out=decay)
        shape = self.hazard * np.exp(decay, out=decay)
        means = panels.mean(shape)
        return shape, means, before * -np.expm1(-self._step) / reduce(np.add, means)

    @property
    def density(self) -> Array:
        """Hazard times survival, at the nodes."""
        shape, _, factor = self._density
        widths = self.panels.widths
        return shape * (factor / np.where(widths > 0, widths, 1))[:, None]

    @cached_property
    def cumulative_incidence(self) -> Array:
        _, means, factor = self._density
        return running(means * factor)

    @cached_property
    def years_lost(self) -> Array:
        shape, _, factor = self._density
        rule = self.panels.rule
        within = self.panels.mean(shape, rule.weights * (1 - rule.nodes)) * factor
        return running((self.cumulative_incidence[:, :-1] + within) * self.panels.widths)

    @property
    def restricted_mean(self) -> Array:
        edges = self.panels.edges
        return (edges - edges[0] - self.years_lost.sum(axis=0))[None]

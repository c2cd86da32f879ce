"""The results of an excess hazard."""

from typing import Any

from sm2ts._typing import Label
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.quantities import QUANTITIES
from sm2ts.estimation.design import find_cause
from sm2ts.estimation.excess import EXCESS, POPULATION
from sm2ts.models.excess.curves import NetMethods
from sm2ts.models.hazard.results import TwoTimeScaleResults
from sm2ts.models.report import Report
from sm2ts.models.summaries import hazard_report


class ExcessHazardResults(TwoTimeScaleResults, NetMethods):
    """A fitted :class:`ExcessHazard`.

    `hazard`, `cumulative_hazard`, `hazard_ratios` and `effect` are the excess hazard's.
    `survival` and `restricted_mean` are overall. `cumulative_incidence` gives the crude
    probabilities of death and `years_lost` the time lost, for the causes "excess" and
    "population". Those that involve the population need its groups and the year, as covariates.
    """

    def _hazards(self, quantity: str, cause: Any = None, competing: Any = None) -> Hazards:
        if competing:
            raise TypeError("competing= is not for an excess hazard: the population competes.")
        if "hazard" in quantity or QUANTITIES[quantity].net:
            find_cause(cause, [EXCESS])
            return Hazards(self._causes, [0])
        population, labels = self._fitted.design.population, list[Label]([EXCESS, POPULATION])
        assert population is not None
        outputs = [0, 1] if cause is None else [labels.index(find_cause(cause, labels))]
        return Hazards(self._causes, outputs, True, life=population.life)

    def _sheets(self, alpha: float, xname: Any) -> Report:
        return hazard_report(
            "Excess hazard over two time scales", {self._fitted: self}, alpha, xname
        )

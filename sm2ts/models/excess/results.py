"""`ExcessHazardResults`: the results of an excess hazard."""

from typing import Any

from sm2ts._typing import Label
from sm2ts.curves.hazards import POPULATION, Hazards
from sm2ts.curves.quantities import Quantity
from sm2ts.design.by_cause import find_cause
from sm2ts.models.curves.life_table import NetCurvesMixin
from sm2ts.models.hazard.results import TwoTimeScaleResults
from sm2ts.schemes.excess import EXCESS, ExcessDeaths


class ExcessHazardResults(TwoTimeScaleResults, NetCurvesMixin):
    """A fitted :class:`ExcessHazard`.

    `hazard`, `cumulative_hazard`, `hazard_ratios` and `effect` are the excess hazard's.
    `survival` and `restricted_mean` are overall. `cumulative_incidence` gives the crude
    probabilities of death and `years_lost` the time lost, for the causes "excess" and
    "population". Those that involve the population need its groups and the year, as covariates.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> life = sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), by="sex")
    >>> formula = "years_to_death ~ 1"
    >>> model = sm2ts.ExcessHazard.from_formula(formula, data, "died", "age", life, "year")
    >>> crude = model.fit().cumulative_incidence(data, s=5, average=True)
    >>> crude[["cause", "estimate"]].round(2)
            cause  estimate
    0      excess      0.13
    1  population      0.22
    """

    _heading = "Excess hazard over two time scales"

    def _hazards(self, quantity: Quantity, cause: Any = None, competing: Any = None) -> Hazards:
        if competing:
            raise TypeError("Leave out competing=: the life table supplies the other deaths.")
        if quantity.kind.is_hazard or quantity.is_net:
            find_cause(cause, [EXCESS])
            return Hazards(self._causes, [0])
        population = self._fitted.design.scheme.events
        assert isinstance(population, ExcessDeaths)
        labels: list[Label] = [EXCESS, POPULATION]
        outputs = [0, 1] if cause is None else [labels.index(find_cause(cause, labels))]
        return Hazards(self._causes, outputs, labelled=True, population=population)

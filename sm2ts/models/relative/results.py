"""`RelativeMortalityResults`: the results of a model of the SMR."""

from typing import Any

from sm2ts.curves.hazards import Hazards
from sm2ts.curves.quantities import SMR, Quantity
from sm2ts.design.by_cause import find_cause
from sm2ts.models.curves.life_table import RelativeCurvesMixin
from sm2ts.models.hazard.results import TwoTimeScaleResults
from sm2ts.schemes.relative import RelativeDeaths


class RelativeMortalityResults(TwoTimeScaleResults, RelativeCurvesMixin):
    """A fitted :class:`RelativeMortality`.

    `smr` is the ratio to the population's rate, and `hazard_ratios` and `effect` are ratios of
    SMRs. `hazard`, `survival` and the other curves are absolute. They need the life table's groups
    and the year, as covariates.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> life = sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), by="sex")
    >>> formula = "years_to_death ~ 1"
    >>> model = sm2ts.RelativeMortality.from_formula(formula, data, "died", "age", life, "year")
    >>> woman = {"sex": "F", "year": 1985}
    >>> model.fit().survival(u=70, s=10, covariates=woman)["estimate"].round(1).tolist()
    [0.6]
    """

    _heading = "Relative mortality over two time scales"
    _linear_predictor = SMR

    def _hazards(self, quantity: Quantity, cause: Any = None, competing: Any = None) -> Hazards:
        if competing:
            raise TypeError("Leave out competing=: a model of the SMR has one kind of event.")
        find_cause(cause, [self.cause])
        population = self._fitted.design.scheme.events
        assert isinstance(population, RelativeDeaths)
        return Hazards(self._causes, [0], relative_to=population)

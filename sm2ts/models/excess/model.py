"""`ExcessHazard`: the hazard of death above the population's."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sm2ts._typing import Column, Data, Interval
from sm2ts.models.base.model import assemble
from sm2ts.models.base.single import SingleHazardModel
from sm2ts.models.excess.results import ExcessHazardResults
from sm2ts.models.keywords import RecordOptions
from sm2ts.models.life import LifeTable
from sm2ts.schemes.excess import ExcessDeaths
from sm2ts.specification import build

if TYPE_CHECKING:
    from typing_extensions import Unpack


class ExcessHazard(SingleHazardModel[ExcessHazardResults]):
    """The hazard of death above the population's, over age and time since diagnosis.

    The whole hazard is the life table's rate plus ``exp(f(u, s) + terms)``. Make the model with
    :meth:`from_formula`.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> life = sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), by="sex")
    >>> formula = "years_to_death ~ 1"
    >>> model = sm2ts.ExcessHazard.from_formula(formula, data, "died", "age", life, "year")
    >>> model.fit().net_survival(data, s=5, average=True)["estimate"].round(1).tolist()
    [0.9]
    """

    _results_class = ExcessHazardResults

    def __init__(self) -> None:
        raise TypeError("An excess hazard needs records: use ExcessHazard.from_formula.")

    @classmethod
    def from_formula(  # type: ignore[override]
        cls,
        formula: str,
        data: Data,
        status: Column,
        u: Column,
        life_table: LifeTable,
        year: Column = None,
        period: Interval | None = None,
        *,
        strata: Column = None,
        **options: Unpack[RecordOptions],
    ) -> ExcessHazard:
        """Make the model from individual records, with times in years or in a named unit.

        Parameters
        ----------
        formula, data, strata, **options
            As for :meth:`CompetingRisks.from_formula`.
        status : str or array_like
            Whether follow-up ends in death, from any cause.
        u : str or array_like
            The age at the start of follow-up. Whole ages count as their middles. Within groups
            of ages and an open interval, the population's rate is mixed over the ages.
        life_table : LifeTable
            `data` must have the columns of its `by`.
        year : str or array_like
            The start of follow-up: a date, a decimal year, or a whole year, which counts as its
            middle. So it does in curves, unless these are decimal years of which some are whole.
        period : (int, int), optional
            Keep only the follow-up in these calendar years, the first and the last included.

        Returns
        -------
        ExcessHazard
        """
        if u is None:
            raise TypeError("u= is required: a life table needs the age.")
        events = ExcessDeaths.of(life_table, year)
        keywords = {**options, "strata": strata, "year": year, "period": period}
        design, sample = build.from_formula(
            formula, data, status, u, build.ALL_CAUSES, "joint", events, keywords
        )
        return assemble(cls, design, sample)

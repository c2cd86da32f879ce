"""`RelativeMortality`: the hazard of death as a multiple of the population's."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sm2ts._typing import Column, Data, Interval
from sm2ts.models.base.model import assemble
from sm2ts.models.base.single import SingleHazardModel
from sm2ts.models.keywords import RecordOptions
from sm2ts.models.life import LifeTable
from sm2ts.models.relative.results import RelativeMortalityResults
from sm2ts.schemes.relative import RelativeDeaths
from sm2ts.specification import build

if TYPE_CHECKING:
    from typing_extensions import Unpack


class RelativeMortality(SingleHazardModel[RelativeMortalityResults]):
    """The standardized mortality ratio (SMR), over age and time since diagnosis.

    The hazard is the life table's rate times ``exp(f(u, s) + terms)``. Make the model with
    :meth:`from_formula`.

    See Also
    --------
    smr : Observed over expected deaths, without a model.
    ExcessHazard : A hazard that adds to the population's. :func:`compare` ranks the two.

    Notes
    -----
    As a GLM, the model has the expected deaths as its `exposure`, so `predict` gives the SMR.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> life = sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), by="sex")
    >>> formula = "years_to_death ~ 1"
    >>> model = sm2ts.RelativeMortality.from_formula(formula, data, "died", "age", life, "year")
    >>> model.fit().smr(u=70, s=5)["estimate"].round(1).tolist()
    [1.5]
    """

    _results_class = RelativeMortalityResults

    def __init__(self) -> None:
        raise TypeError("Relative mortality needs records: use RelativeMortality.from_formula.")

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
    ) -> RelativeMortality:
        """Make the model from individual records, with times in years or in a named unit.

        The arguments are those of :meth:`ExcessHazard.from_formula`, but `u` cannot have groups of
        ages. With a table of one cause or of incidence, `status` marks that event.

        Returns
        -------
        RelativeMortality
        """
        if u is None:
            raise TypeError("u= is required: a life table needs the age.")
        events = RelativeDeaths.of(life_table, year)
        keywords = {**options, "strata": strata, "year": year, "period": period}
        design, sample = build.from_formula(
            formula, data, status, u, build.ALL_CAUSES, "joint", events, keywords
        )
        return assemble(cls, design, sample)

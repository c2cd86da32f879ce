"""The names that `sm2ts` exports."""

from sm2ts import datasets, limits
from sm2ts._messages import MisfitWarning
from sm2ts.io.dates import add_time_scales
from sm2ts.io.published.grouped import read_grouped
from sm2ts.io.records import read_records
from sm2ts.io.seer import read_seer
from sm2ts.models.assess import assess
from sm2ts.models.bootstrap import BootstrapResults, MultiStateBootstrapResults
from sm2ts.models.comparison.criteria import compare
from sm2ts.models.competing.model import CompetingRisks
from sm2ts.models.competing.results import CompetingRisksResults
from sm2ts.models.composite.model import PenalizedCompositeLink
from sm2ts.models.composite.results import CompositeLinkResults
from sm2ts.models.excess.model import ExcessHazard
from sm2ts.models.excess.results import ExcessHazardResults
from sm2ts.models.hazard.model import TwoTimeScalePoissonGAM
from sm2ts.models.hazard.results import TwoTimeScaleResults
from sm2ts.models.life import LifeTable, read_life_table
from sm2ts.models.multistate.model import MultiState
from sm2ts.models.multistate.results import MultiStateResults
from sm2ts.models.pohar_perme import pohar_perme
from sm2ts.models.pooled import MultiStatePooledResults, PooledResults, pool
from sm2ts.models.relative.model import RelativeMortality
from sm2ts.models.relative.results import RelativeMortalityResults
from sm2ts.models.relative.smr import smr
from sm2ts.models.table import LexisTable, tabulate
from sm2ts.persistence.files import load
from sm2ts.records.intervals import add_intervals

__all__ = [
    "BootstrapResults",
    "CompetingRisks",
    "CompetingRisksResults",
    "CompositeLinkResults",
    "ExcessHazard",
    "ExcessHazardResults",
    "LexisTable",
    "LifeTable",
    "MisfitWarning",
    "MultiState",
    "MultiStateBootstrapResults",
    "MultiStatePooledResults",
    "MultiStateResults",
    "PenalizedCompositeLink",
    "PooledResults",
    "RelativeMortality",
    "RelativeMortalityResults",
    "TwoTimeScalePoissonGAM",
    "TwoTimeScaleResults",
    "add_intervals",
    "add_time_scales",
    "assess",
    "compare",
    "datasets",
    "limits",
    "load",
    "pohar_perme",
    "pool",
    "read_grouped",
    "read_life_table",
    "read_records",
    "read_seer",
    "smr",
    "tabulate",
]

"""Hazards and competing risks over two time scales, for statsmodels.

`u` is the fixed time at the start of follow-up (age at diagnosis), `s` the time since then,
and ``t = u + s``. Start with :meth:`CompetingRisks.from_formula`.

The public API is what this module, `sm2ts.datasets` and `sm2ts.limits` export.
"""

from sm2ts import datasets, limits
from sm2ts._messages import MisfitWarning
from sm2ts._version import __version__ as __version__
from sm2ts.io.dates import add_time_scales
from sm2ts.io.records import read_records
from sm2ts.io.saved import load
from sm2ts.io.seer import read_seer
from sm2ts.models.bootstrap import BootstrapResults
from sm2ts.models.compare import compare
from sm2ts.models.competing.model import CompetingRisks
from sm2ts.models.competing.results import CompetingRisksResults
from sm2ts.models.composite.model import PenalizedCompositeLink
from sm2ts.models.composite.results import CompositeLinkResults
from sm2ts.models.hazard.model import TwoTimeScalePoissonGAM
from sm2ts.models.hazard.results import TwoTimeScaleResults
from sm2ts.models.table import LexisTable, tabulate

__all__ = [
    "BootstrapResults",
    "CompetingRisks",
    "CompetingRisksResults",
    "CompositeLinkResults",
    "LexisTable",
    "MisfitWarning",
    "PenalizedCompositeLink",
    "TwoTimeScalePoissonGAM",
    "TwoTimeScaleResults",
    "add_time_scales",
    "compare",
    "datasets",
    "limits",
    "load",
    "read_records",
    "read_seer",
    "tabulate",
]

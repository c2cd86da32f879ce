"""The record of what a fit tried, when its first estimate would not do."""

from typing import NamedTuple

from sm2ts._typing import Label

#: The outcomes. A problem that nothing mended has an attempt without a remedy, which `REMAINS`.
KEPT = "kept"
FAILED = "failed"
NO_BETTER = "no better"
REMAINS = "remains"

#: The remedy that one stratum can take by itself, as well as a whole fit.
CAUTIOUS_SEARCH = "a search that avoids very low rho"


class Attempt(NamedTuple):
    """A problem with one cause's fit, and what came of a remedy."""

    cause: Label
    problem: str
    remedy: str | None
    outcome: str

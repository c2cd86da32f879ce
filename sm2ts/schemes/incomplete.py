"""What the schemes share in which the time or the cause of an event is unseen."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sm2ts._typing import Array
from sm2ts.design.cause_model import CauseModel
from sm2ts.design.scheme import EventScheme
from sm2ts.poisson.observations import Statistics
from sm2ts.solver.optimum import Options


@dataclass(frozen=True)
class IncompleteEvents(EventScheme):
    """The events of a bin are not known, so there are no Poisson counts and no residuals."""

    #: What messages call such a model.
    title: ClassVar[str]

    @property
    def is_complete(self) -> bool:
        """Whether nothing is unseen in these data after all."""
        return False

    def check_options(self, options: Options) -> None:
        if options.scale == "X2" and not self.is_complete:
            raise ValueError(f"scale='X2' needs Poisson counts, which {self.title} does not have.")

    def check_poisson(self) -> None:
        if not self.is_complete:
            raise NotImplementedError(
                f"This needs Poisson counts, which {self.title} does not have. Use check_fit, "
                "compare and the curves."
            )

    def statistics(self, model: CauseModel, params: Array, expected: float | None) -> Statistics:
        if self.is_complete:
            return super().statistics(model, params, expected)
        return Statistics(model.n_bins, np.nan, np.nan, np.nan)

"""`MultiStateBootstrapResults`: the states' curves, with replicates in place of a covariance."""

from dataclasses import replace

from sm2ts.curves.states.hazards import StateHazards
from sm2ts.fitting.states import StateFit
from sm2ts.models.bootstrap import ReplicatedResults
from sm2ts.models.multistate.curves import StateCurveResults, state_hazards_of


class MultiStateBootstrapResults(ReplicatedResults, StateCurveResults):
    """The curves of a multi-state fit, with standard errors and intervals from replicates.

    Pointwise intervals are percentile intervals. Make one with ``results.bootstrap``.

    Attributes
    ----------
    results : MultiStateResults
        The original fit.
    failures : dict
        How many replicates failed, for each reason.

    Examples
    --------
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_rotterdam()
    >>> states = {"recurrence": ("rtime", "recur"), "death": ("dtime", "death")}
    >>> model = sm2ts.MultiState.from_formula("~ 1", data, states=states, clock="reset")
    >>> model.fit().bootstrap(3, rng=0)
    <MultiStateBootstrapResults: 3 replicates, 0 failed>
    """

    _kind = "states bootstrap"

    @property
    def _fit(self) -> StateFit:
        return state_hazards_of(self.results).fit

    @property
    def _hazards(self) -> StateHazards:
        return replace(state_hazards_of(self.results), replicates=self._draws)

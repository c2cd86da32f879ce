"""Whether a transition's hazard depends on the time since the start alone.

The Markov model is fitted, whichever clock the user chose. The score test then asks for three more
effects: of the time of entering the state, of the time since, and of their product. Each time is
on the scale of its ranks, so that no few late values decide.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.fitting.driver import fit_hazards
from sm2ts.fitting.fit import CauseFit
from sm2ts.fitting.states import StateFit
from sm2ts.inference.significance import ChiSquared, score_test, table_of_tests, time_scale
from sm2ts.records.multistate.states import START
from sm2ts.solver.threads import numerics
from sm2ts.specification.describe import with_surface
from sm2ts.splines.penalties import Block
from sm2ts.splines.surfaces import OnlyT
from sm2ts.terms.base import Term

_N_EFFECTS = 3
#: The usual ten events for each parameter would be 30. Below a third of that there is no test.
_FEWEST_EVENTS = 10


def markov_tests(fit: StateFit) -> pd.DataFrame:
    """A row for each transition after the start."""
    fit.cohort_for("test_markov")
    later = {key: fitted for key, fitted in fit.transitions.items() if key[0] != START}
    if not later:
        raise ValueError("Nobody leaves a state after the start, so there is nothing to test.")
    index = pd.MultiIndex.from_tuples(list(later), names=["from", "to"])
    return table_of_tests(map(_test, later.values()), index)


@dataclass(frozen=True, eq=False)
class _Departure(Term):
    """The three effects. Each time scale has `ranks` at some `times`."""

    entry_times: Array
    entry_ranks: Array
    stay_times: Array
    stay_ranks: Array

    def columns(self, *arguments: Array) -> Array:
        return arguments[0]

    @property
    def blocks(self) -> list[Block]:
        return [Block((1, _N_EFFECTS))]

    def over(self, u: Array, s: Array) -> Array:
        entry = np.interp(u, self.entry_times, self.entry_ranks)[:, None]
        stay = np.interp(s, self.stay_times, self.stay_ranks)
        return np.stack(np.broadcast_arrays(entry, stay, entry * stay), axis=-1)


@numerics()
def _test(fitted: CauseFit) -> ChiSquared:
    """NaN if there are too few events, or if they all come after one time of entry."""
    events = fitted.sample.pooled.events[fitted.label].sum(axis=1)
    if events.sum() < _FEWEST_EVENTS or np.count_nonzero(events) < 2:
        return ChiSquared(np.nan, _N_EFFECTS, np.nan)
    markov = _markov_fit(fitted)
    entry_ranks = (np.cumsum(events) - events / 2) / events.sum() - 0.5
    stay_times = markov.model.products.s
    term = _Departure(
        "departure", markov.design.grid.u, entry_ranks, stay_times, time_scale(markov)
    )
    return score_test(markov, term, np.ones((len(markov.sample.records), 1)))


def _markov_fit(fitted: CauseFit) -> CauseFit:
    """The same cause alone, with a surface over the time since the start, smoothed by REML."""
    surface = OnlyT(fitted.surface.u, fitted.surface.s)
    alone = fitted.design.with_causes([fitted.cause])
    design, sample = with_surface(alone, fitted.sample, fitted.label, surface)
    given = fitted.estimate.options
    options = replace(given, criterion="reml", rho=None, grid=None, start=None)
    return fit_hazards(design, sample, {fitted.label: options}, n_jobs=None).causes[fitted.label]

"""An abridged table with known rates."""

import numpy as np

from benchmarks import lives
from benchmarks.lives import grouped

EDGES = lives.abridged_edges()
LABELS = ["0", "1-4", *(f"{age}-{age + 4}" for age in range(5, 85, 5)), "85+"]
RATES = lives.schedules()[1]
LIVED = lives.person_years(RATES, 1e6)
DEATHS = grouped(np.round(RATES * LIVED), EDGES)


def by_year(n_years=12, population=2e6, shocks=0.0, seed=0):
    """Rates, person-years and deaths at single ages. A shock also thins that year's old people."""
    rng = np.random.default_rng(seed)
    rates = RATES[:, None] * np.exp(-0.015 * np.arange(n_years) + rng.normal(0, shocks, n_years))
    lived = lives.person_years(rates, population)
    return rates, lived, rng.poisson(rates * lived)


def column(results, name):
    """Of `to_frame`, as ages by years."""
    return results.to_frame()[name].to_numpy().reshape(results.ungrouped().shape)

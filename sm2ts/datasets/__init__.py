"""Example data."""

from sm2ts.datasets._real import (
    load_colon_recurrence,
    load_life_table_us,
    load_mgus2,
    load_rotterdam,
)
from sm2ts.datasets._simulated import simulate_registry, true_hazard, true_incidence

__all__ = [
    "load_colon_recurrence",
    "load_life_table_us",
    "load_mgus2",
    "load_rotterdam",
    "simulate_registry",
    "true_hazard",
    "true_incidence",
]


def __dir__() -> list[str]:
    return __all__

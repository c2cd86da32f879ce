"""From a life table's values to deaths per person-year, and whether people can have those."""

import numbers as number_types
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, warn
from sm2ts._typing import Array
from sm2ts.lifetables.life import Life
from sm2ts.records.columns import numbers, refuse
from sm2ts.records.units import DAYS_A_YEAR, IN_A_YEAR

_IN_A_YEAR = {unit.removesuffix("s"): count for unit, count in IN_A_YEAR.items()}
_PER_PEOPLE = "For a rate per 100, per 1,000 or 100,000, pass per=100000 or the like."
#: No population has less than this share of the long-lived one's cumulative hazard. Below the
#: second share, rates are taken to be per day or per week.
_LEAST_SHARE = 1 / 4
_OTHER_UNIT_SHARE = 1 / 15
#: Below this age, no population has had a rate of 1 a year.
_NOT_YET_FRAIL = 80


def yearly_rates(values: pd.Series, kind: str, per: Any, width: Array) -> Array:
    """Each row's rate; infinite for certain death, and NaN for no value.

    `kind` is "rate", "probability" or "survival". The last two are over `width` years of age.
    """
    given = numbers(values, allow_missing=True) / _divisor(per, kind)
    refuse(values, given < 0, "is negative", "Correct the life table.")
    if np.isnan(given).all():
        raise ValueError(f"The life table's {values.name!r} is missing in every row.")
    if kind == "rate":
        if np.nanmedian(given) > 0.5 and per != "year":
            raise ValueError(
                f"{values.name!r} is typically {np.nanmedian(given):.6g}, which is no yearly death "
                f"rate per person. {_PER_PEOPLE} Pass survival as survival=."
            )
        return given
    remedy = "If it is per 100 or per 1,000, pass per=1000 or the like."
    refuse(values, given > 1, "is above 1, and so no probability", remedy)
    alive = given if kind == "survival" else 1 - given
    if np.nanmedian(alive ** (1 / width)) < 0.5:
        other = "probability" if kind == "survival" else "survival"
        raise ValueError(
            f"As {kind}=, {values.name!r} has most people die within a year. Is it {other}=?"
        )
    with np.errstate(divide="ignore"):
        return -np.log(alive) / width


def _divisor(per: Any, kind: str) -> float:
    if per is None:
        return 1.0
    if isinstance(per, number_types.Real) and 0 < float(per) < np.inf:
        return float(per)
    unit = str(per).casefold().removesuffix("s")
    if unit not in _IN_A_YEAR:
        raise ValueError(
            f"per takes a positive number or one of {listing(_IN_A_YEAR)}, not {per!r}."
        )
    if kind != "rate" and unit != "year":
        raise ValueError(f"per={per!r} goes with rate=. A probability is over its row's ages.")
    return 1 / _IN_A_YEAR[unit]


def _long_lived(age: Array) -> Array:
    """The rates of a population that lives to about 85 on average."""
    return 1e-4 + 6e-6 * np.exp(0.107 * (age + 0.5))


def check_plausible(life: Life, name: Any) -> None:
    """Refuse rates that show another unit than a person-year, and warn of any that are too low.

    Rates that do not change with age are made up, and may be anything.
    """
    ages = life.first_age + np.arange(life.rates.shape[1])
    for by_age in np.median(life.rates, axis=2):
        if np.allclose(by_age, by_age[0], rtol=1e-3, atol=0):
            continue
        too_high = (by_age > 1) & (ages < _NOT_YET_FRAIL)
        if too_high.any():
            raise ValueError(
                f"{name!r} gives {by_age[too_high][0]:.3g} deaths per person-year at age "
                f"{ages[too_high][0]}, which no population has. {_PER_PEOPLE}"
            )
        counted = ages < max(100, ages[0] + 1)
        share = by_age[counted].sum() / _long_lived(ages[counted]).sum()
        if share < _LEAST_SHARE:
            _too_low(name, by_age[counted], ages[counted], share)
            return


def _too_low(name: Any, rates: Array, ages: Array, share: float) -> None:
    finding = (
        f"By {name!r}, {np.exp(-rates.sum()):.1%} live from age {ages[0]} to {ages[-1] + 1}, far "
        "more than in any population."
    )
    if _LEAST_SHARE / DAYS_A_YEAR <= share < _OTHER_UNIT_SHARE:
        raise ValueError(
            f"{finding} If the rates are per day, as in R's rate tables, pass per='day'. If they "
            "are meant per year, pass per='year'. If they are of one cause, pass all_causes=False."
        )
    warn(
        f"{finding} Name the rates' unit, as in per='month' or per='year'. If they are of one "
        "cause, pass all_causes=False.",
        ValueWarning,
    )

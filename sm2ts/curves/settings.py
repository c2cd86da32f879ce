"""For whom a curve is asked for: values of the covariates and strata."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import listing, suggestion
from sm2ts._typing import Array
from sm2ts.curves.hazards import Hazards, Profiles
from sm2ts.lexis.columns import numbers
from sm2ts.lexis.life import decimal_years


def known_names(hazards: Hazards) -> list[str]:
    design = hazards.design
    offset = [] if design.offset_name is None else [design.offset_name]
    population = () if design.population is None else design.population.reference
    variables = (name for own in hazards.causes for name in own.cause.covariates.variables)
    return list(
        dict.fromkeys([*variables, *hazards.groups, *population, *design.strata.names, *offset])
    )


def checked(hazards: Hazards, argument: str, setting: Any) -> dict[str, Any]:
    """A setting as a dict. A bare value names a stratum."""
    strata, known = hazards.design.strata, known_names(hazards)
    if setting is None:
        return {}
    if isinstance(setting, pd.Series):
        setting = setting.to_dict()
    if not isinstance(setting, Mapping):
        if isinstance(setting, pd.DataFrame | np.ndarray) or setting not in strata.keys:
            raise TypeError(f"{argument} must be a dict of values by column name, not {setting!r}.")
        return dict(zip(strata.names, strata.levels[strata.keys.index(setting)]))
    for name in setting:
        if name not in known:
            raise ValueError(
                f"{argument}: the model has no covariate or stratum {name!r}. "
                f"{suggestion(name, known)}"
            )
    return dict(setting)


def cross(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    """Each row of `left` with each of `right`, whose index is kept; `left` wins a name."""
    rows = right.iloc[np.tile(np.arange(len(right)), len(left))]
    repeated = {name: np.repeat(left[name].to_numpy(), len(right)) for name in left.columns}
    return rows.assign(**repeated)


def expand(
    hazards: Hazards, covariates: Mapping[str, Any], elsewhere: Sequence[str]
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each combination of the values given, and the columns that vary or were filled in.

    Strata that are named neither here nor `elsewhere` are all included.
    """
    strata, settings = hazards.design.strata, pd.DataFrame(index=[0])
    free = [name for name in strata.names if name not in covariates and name not in elsewhere]
    for name, value in covariates.items():
        values = list(value) if np.ndim(value) else [value]
        if not values:
            raise ValueError(f"covariates: {name!r} has no values.")
        settings = cross(settings, pd.DataFrame({name: values}))
    if free:
        levels = pd.DataFrame(list(strata.levels), columns=list(strata.names))
        fixed = [name for name in strata.names if name in covariates]
        found = levels[fixed + free].drop_duplicates()
        if fixed:  # an unknown value stays, to be named when the strata are looked up
            keyed = settings.astype(dict.fromkeys(fixed, object))
            settings = keyed.merge(found.astype(object), "left", fixed)
        else:
            settings = cross(settings, found)
    return settings, [name for name, value in covariates.items() if np.ndim(value)] + free


def cancelling(hazards: Hazards, differing: Sequence[str]) -> dict[str, Any]:
    """Reference values for the covariates that drop out of a hazard ratio."""
    terms = [set(e.variables) for own in hazards.causes for e in own.cause.covariates.entries]
    involved = {name for term in terms if term & set(differing) for name in term}
    return {name: value for name, value in hazards.reference.items() if name not in involved}


def unneeded(hazards: Hazards) -> list[str]:
    """The names that a curve can do without: groups, and the life table's keys if it is unused."""
    design, names = hazards.design, hazards.groups
    if design.population is not None and hazards.life is None:
        used = (*hazards.causes[0].cause.covariates.variables, *design.strata.names)
        names += [name for name in design.population.reference if name not in used]
    return names


def make_profiles(hazards: Hazards, people: pd.DataFrame, u: Array, s: Array) -> Profiles:
    design = hazards.design
    wanted = hazards.reference | dict(zip(design.strata.names, design.strata.levels[0]))
    lacking = {
        n: v for n, v in wanted.items() if n not in people.columns and n not in unneeded(hazards)
    }
    if lacking:
        raise ValueError(
            f"The model needs a value of {listing(lacking)}: pass covariates={lacking}, for "
            "example, or a DataFrame with those columns."
        )
    if design.names.u not in people.columns:  # in case it is in an interaction
        people = people.assign(**{design.names.u: u})
    offset = np.zeros(len(people))
    if design.offset_name in people.columns:
        offset = numbers(people[design.offset_name])
    columns = [own.cause.covariates.columns(people) for own in hazards.causes]
    lives = None
    if hazards.life is not None and (population := design.population) is not None:
        group = hazards.life.groups([people[name] for name in population.by], len(people))
        year = 0 * u if population.year is None else decimal_years(people[population.year])
        if year.min() < (hazards.life.first_year or 0) or u.min() < hazards.life.first_age:
            raise ValueError(
                f"The life table starts after age {u.min():g} or year {year.min() // 1:g}."
            )
        lives = np.column_stack([group, year])
    return Profiles(u, s, design.strata.numbers(people), columns, offset, lives=lives)

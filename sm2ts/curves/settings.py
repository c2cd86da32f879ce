"""For whom a curve is asked for. A setting gives values to the covariates and strata, by name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import listing, suggestion
from sm2ts._typing import Array
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.paths.spells import PathSteps
from sm2ts.curves.profiles import Paths, Profiles
from sm2ts.records.columns import numbers


def known_names(hazards: Hazards) -> list[str]:
    """All that a setting may give a value to."""
    design = hazards.design
    names = [*hazards.variables, *hazards.frailty_variables, *design.scheme.events.reference]
    names += design.strata.names
    if design.offset_name is not None:
        names.append(design.offset_name)
    return list(dict.fromkeys(names))


def unneeded(hazards: Hazards) -> list[str]:
    """The names that a curve can do without: frailty levels, and an unused life table's keys."""
    if hazards.life_table is not None:
        return hazards.frailty_variables
    needed = (*hazards.variables, *hazards.design.strata.names)
    keys = [name for name in hazards.design.scheme.events.reference if name not in needed]
    return hazards.frailty_variables + keys


def cancelling(hazards: Hazards, differing: Sequence[str]) -> dict[str, Any]:
    """Reference values for the covariates that drop out of a hazard ratio."""
    terms = [each.variables for c in hazards.causes for each in c.cause.covariates.entries]
    if hazards.relative_to is not None:  # its rates act as one more term
        terms.append(list(hazards.design.scheme.events.reference))
    involved = {
        name for variables in terms if set(variables) & set(differing) for name in variables
    }
    return {name: value for name, value in hazards.reference.items() if name not in involved}


def checked_setting(hazards: Hazards, argument: str, setting: Any) -> dict[str, Any]:
    """The user's setting as a dict. A bare value names a stratum."""
    if setting is None:
        return {}
    if isinstance(setting, pd.Series):
        setting = setting.to_dict()
    if not isinstance(setting, Mapping):
        strata = hazards.design.strata
        if isinstance(setting, pd.DataFrame | np.ndarray) or setting not in strata.keys:
            raise TypeError(f"{argument} must be a dict of values by column name, not {setting!r}.")
        return dict(zip(strata.names, strata.levels[strata.keys.index(setting)]))
    known = known_names(hazards)
    for name in setting:
        if name not in known:
            raise ValueError(
                f"{argument}: the model has no covariate or stratum {name!r}. "
                f"{suggestion(name, known)}"
            )
    return dict(setting)


def cross(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    """Each row of `left` with each of `right`, whose index is kept. `left` wins a shared name."""
    rows = right.iloc[np.tile(np.arange(len(right)), len(left))]
    repeated = {name: np.repeat(left[name].to_numpy(), len(right)) for name in left.columns}
    return rows.assign(**repeated)


def expand(
    hazards: Hazards, covariates: Mapping[str, Any], elsewhere: Sequence[str]
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each combination of the values given; and the columns that vary or were filled in.

    Strata that are named neither here nor `elsewhere` are all included.
    """
    settings = pd.DataFrame(index=[0])
    for name, value in covariates.items():
        values = list(value) if np.ndim(value) else [value]
        if not values:
            raise ValueError(f"covariates: {name!r} has no values.")
        settings = cross(settings, pd.DataFrame({name: values}))
    varied = [name for name, value in covariates.items() if np.ndim(value)]
    strata = hazards.design.strata
    fixed = [name for name in strata.names if name in covariates]
    free = [name for name in strata.names if name not in covariates and name not in elsewhere]
    if not free:
        return settings, varied
    levels = pd.DataFrame(list(strata.levels), columns=list(strata.names))
    occurring = levels[fixed + free].drop_duplicates()
    if not fixed:
        return cross(settings, occurring), varied + free
    # An unknown value stays, to be named when the strata are looked up.
    keyed = settings.astype(dict.fromkeys(fixed, object))
    return keyed.merge(occurring.astype(object), "left", fixed), varied + free


def make_profiles(hazards: Hazards, people: pd.DataFrame, u: Array, s: Array) -> Profiles:
    """From a row of settings for each value of `u`."""
    design = hazards.design
    examples = hazards.reference | dict(zip(design.strata.names, design.strata.levels[0]))
    optional = unneeded(hazards)
    lacking = {n: v for n, v in examples.items() if n not in people.columns and n not in optional}
    if lacking:
        as_typed = {name: None if pd.isna(value) else value for name, value in lacking.items()}
        raise ValueError(
            f"The model needs a value of {listing(lacking)}: pass covariates={as_typed}, for "
            "example, or a DataFrame with those columns."
        )
    people = _with_u_as_covariate(hazards, people, u)
    has_offset = design.offset_name in people.columns
    return Profiles(
        u=u,
        s=s,
        columns=hazards.columns(people, u),
        stratum=design.strata.numbers(people),
        offset=numbers(people[design.offset_name]) if has_offset else np.zeros(len(people)),
        lives=None if hazards.life_table is None else hazards.life_table.lives(people, u),
    )


def make_paths(hazards: Hazards, steps: PathSteps, settings: pd.DataFrame, u: Array) -> Paths:
    """The paths for each of the `settings` in turn, whose values hold in every spell."""
    steps, owner = steps.compact()
    repeats = np.arange(len(settings))
    u_of_spells = u.reshape(len(settings), -1)[:, owner].ravel()
    spells = make_profiles(hazards, cross(settings, steps.settings), u_of_spells, np.zeros((1, 1)))
    return Paths(
        spells=spells,
        spell=np.concatenate(steps.spell + len(owner) * repeats[:, None, None]),
        changes=np.tile(steps.changes, (len(settings), 1)),
    )


def _with_u_as_covariate(hazards: Hazards, people: pd.DataFrame, u: Array) -> pd.DataFrame:
    """A formula that reads the column of u gets the value that the records at that point have."""
    name = hazards.design.names.u
    recorded = hazards.design.grid.as_recorded(u)
    if name not in people.columns:
        return people.assign(**{name: recorded})
    if not pd.api.types.is_float_dtype(people[name]):
        return people
    return people.assign(**{name: people[name].mask(people[name].to_numpy() == u, recorded)})

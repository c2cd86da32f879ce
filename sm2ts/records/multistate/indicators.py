"""Which labels of an indicator mean that its state was entered.

Unless the user names them, the first of these that applies decides:

1. A column of numbers that serves one state holds 0 and 1.
2. A label that is the state's name means it, as in the event columns of tmerge and of Epi.
3. Of two labels, one has the code 1: in the file that they were read from, or as in "1:DECEASED".
4. Of two labels, one says no: "no relapse", "alive", "censored".
"""

import re
from collections import Counter
from typing import Any

import pandas as pd
from pandas.api import types
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, plain, suggestion, warn
from sm2ts._typing import Label
from sm2ts.records import notes
from sm2ts.records.columns import column
from sm2ts.records.multistate.states import State, States
from sm2ts.records.status import label_key

_SAYS_NO = re.compile(r"(0|n|no|non|none|not|alive|living|cens\w*)\b.*")
_HAS_CODE_ONE = re.compile(r"1\s*[:=.)-]\s*\D.*")


def with_labels(states: States, frame: pd.DataFrame) -> States:
    """With the labels of every indicator that has any."""
    uses = Counter(state.indicator for state in states.listed)
    found = [_with_own_labels(state, frame, uses[state.indicator] > 1) for state in states.listed]
    label_of_none = {}
    for indicator in uses:
        sharing = [state for state in found if state.indicator == indicator and state.labels]
        if sharing:
            values = column(frame, "states", indicator)
            label_of_none[indicator] = _label_of_none(values, sharing, states.names[1:])
    return States(
        tuple(each._replace(label_of_none=label_of_none.get(each.indicator, 0)) for each in found)
    )


def _with_own_labels(state: State, frame: pd.DataFrame, is_shared: bool) -> State:
    values = column(frame, "states", state.indicator)
    if not (state.labels or is_shared) and _holds_numbers(values):
        return state
    known = {label_key(label): label for label in _labels_in(values)}
    wanted = state.labels or ([state.name] if label_key(state.name) in known else [])
    for label in wanted:
        if label_key(label) not in known:
            raise ValueError(
                f"states: {values.name!r} has no label {label!r}. "
                f"{suggestion(label, known.values())}"
            )
    if wanted:
        return state._replace(labels=tuple(known[label_key(label)] for label in wanted))
    coded = notes.noted(frame, notes.LABEL_OF_ONE, values.name)
    label = None if is_shared or len(known) > 2 else _label_of_yes(known, coded)
    if label is None:
        raise ValueError(
            f"states: which value of {values.name!r} means that {state.name!r} was entered? It has "
            f"{listing(known.values())}. Give that label third, as in ({state.time!r}, "
            f"{state.indicator!r}, label); or give each state a 0/1 indicator of its own."
        )
    return state._replace(labels=(label,))


def _holds_numbers(values: pd.Series) -> bool:
    """Text counts if most of it is numbers, so that a stray word is reported as such."""
    if types.is_numeric_dtype(values) or values.dtype.kind in "mM":
        return True
    known = values.dropna().astype(object)
    return not len(known) or bool(pd.to_numeric(known, errors="coerce").notna().mean() > 0.5)


def _labels_in(values: pd.Series) -> list[Label]:
    """A categorical column also knows those that nobody has."""
    is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
    distinct = values.cat.categories if is_categorical else values.dropna().unique()
    return [plain(label) for label in distinct]


def _label_of_yes(known: dict[str, Label], coded: Any) -> Label:
    """Of one or two labels by their keys; None if that is in doubt."""
    others = [key for key in known if not _SAYS_NO.fullmatch(key)]
    if coded is not None and label_key(coded) in known:
        return coded if label_key(coded) in others else None
    numbered = [key for key in known if _HAS_CODE_ONE.fullmatch(key)]
    if numbered and len(others) > 1:  # the codes are 1 and 2, and either could mean yes
        return None
    return known[others[0]] if len(others) == 1 and len(known) == 2 else None


def _label_of_none(values: pd.Series, sharing: list[State], names: list[Label]) -> Label:
    """The commonest label of no state. Several get a warning, in case one was overlooked."""
    named = [label_key(label) for state in sharing for label in state.labels]
    if len(set(named)) < len(named):
        raise ValueError(f"states: one label of {values.name!r} stands for several states.")
    named += map(label_key, names)
    counts = values.value_counts()
    others = [plain(label) for label in counts.index[counts > 0] if label_key(label) not in named]
    if len(set(map(label_key, others))) > 1:
        warn(
            f"{values.name!r} has the labels {listing(others)}, which all count as no transition. "
            "If one of them is a state, add it to states=. Otherwise give them one label.",
            ValueWarning,
        )
    return others[0] if others else 0

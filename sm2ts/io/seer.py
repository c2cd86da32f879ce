"""`read_seer`: a SEER*Stat case listing as records."""

import re

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import one_of, suggestion, warn
from sm2ts._typing import Array, FileName
from sm2ts.io.cells import convert
from sm2ts.io.delimited import read_rows
from sm2ts.io.layout import find_table
from sm2ts.io.records import existing_file
from sm2ts.lexis.columns import refuse
from sm2ts.lexis.labels import default_end, open_interval, parse_label
from sm2ts.lexis.records import OPEN_U_ATTRIBUTE

_AGE = "Age recode with single ages and {}+"
_MONTHS = "Survival months"
_VITAL = "Vital status recode (study cutoff used)"
_CLASS = "SEER cause-specific death classification"
_CLASSES = {
    "alive or dead of other cause": "not cancer",
    "dead (attributable to this cancer dx)": "cancer",
    "dead (missing/unknown cod)": "unknown",
    "n/a not seq 0-59": "not applicable",
    "n/a not first tumor": "not applicable",
}
_BLANK = ("", "unknown", "blank(s)", "na", "n/a")
_RELABEL = (
    "Export it again from SEER*Stat, with the variables' labels instead of their numeric codes."
)


def _key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.casefold())


def _find(cells: pd.DataFrame, file: str, *names: str) -> tuple[pd.Series, int]:
    """The first of the named columns that is there, in lower case, and which one it is."""
    found = {_key(name): position for position, name in enumerate(cells.columns)}
    for number, name in enumerate(names):
        if _key(name) in found:
            return cells.iloc[:, found[_key(name)]].str.casefold(), number
    raise ValueError(
        f"{file} has no column {names[len(names) // 2]!r}. Add it to the case listing, and export "
        f"with the variables' names. {suggestion(names[len(names) // 2], cells.columns)}"
    )


def _labelled(values: pd.Series, meanings: dict[str, str]) -> Array:
    read = values.map(meanings | dict.fromkeys(_BLANK, "blank"))
    unread = read.isna().to_numpy()
    if unread.any() and values[unread].str.isdigit().all():
        # The vital status codes have changed between SEER's releases, so they are not guessed.
        raise ValueError(f"{values.name!r} holds numeric codes. {_RELABEL}")
    refuse(values, unread, "has a label that SEER does not use", "The index is the line number.")
    return read.to_numpy(dtype=object)


def _ages(values: pd.Series, top: int) -> Array:
    spans = {label: parse_label(label) for label in values.unique()}
    ages = values.map(
        {label: np.nan if span is None else span.low for label, span in spans.items()}
    ).to_numpy(dtype=float)
    unread = ~values.isin([*_BLANK, "999"]).to_numpy() & ~((ages >= 0) & (ages <= top))
    refuse(values, unread, f"is no age from 0 to {top}+", "The index is the line number.")
    return np.where(ages == 999, np.nan, ages)


def _months(values: pd.Series) -> Array:
    months = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float)
    unread = ~values.isin(_BLANK).to_numpy() & ~((months >= 0) & (months == np.floor(months)))
    refuse(values, unread, "is no number of completed months", "The index is the line number.")
    return np.where(months == 9999, np.nan, months)


def read_seer(
    path: FileName,
    *,
    unknown_cause: str = "drop",
    open_end: float | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a SEER*Stat case listing that was exported with labels and variable names.

    It needs "Age recode with single ages and 90+" (or 85+, or 100+), "Survival months",
    "Vital status recode (study cutoff used)" and "SEER cause-specific death classification".
    Rows that cannot be used are left out, under one warning that counts each reason.

    Parameters
    ----------
    path : str or path
        Comma or tab separated, quoted or not, gzipped or not.
    unknown_cause : {"drop", "other", "censored"}
        What to do with deaths of unknown cause.
    open_end : float, optional
        Where the open age interval ends: by default 100, or 110 for "100+".
    encoding : str, optional
        See :func:`read_records`.

    Returns
    -------
    DataFrame
        `age` at diagnosis, `years` of follow-up and `cause` ("censored", "cancer" or
        "other"), then the export's own columns. Month m counts as m + 0.5.

    Notes
    -----
    In the open interval `age` is its lower end. The interval travels in the frame's `attrs`,
    where :func:`tabulate` and ``from_formula`` find it. Selecting rows and adding columns keep
    `attrs`; after a merge, pass `open_u` yourself.
    """
    unknown_cause = one_of("unknown_cause", unknown_cause, ("drop", "other", "censored"))
    file = existing_file(path)
    rows, delimiter = read_rows(file, encoding, None)
    cells = find_table(list(rows), file.name)
    tops = (100, 90, 85)
    age_labels, which = _find(cells, file.name, *map(_AGE.format, tops))
    vital = _labelled(_find(cells, file.name, _VITAL)[0], {"alive": "alive", "dead": "dead"})
    kind = _labelled(_find(cells, file.name, _CLASS)[0], _CLASSES)
    top = tops[which]
    age, months = _ages(age_labels, top), _months(_find(cells, file.name, _MONTHS)[0])

    unknown = (vital == "dead") & ((kind == "unknown") | (kind == "blank"))
    reasons = {
        "unknown age": np.isnan(age),
        "unknown survival months": np.isnan(months),
        "unknown vital status": vital == "blank",
        # Living ones too: keeping only the survivors of this group would bias the hazards.
        "no cause-specific classification (N/A)": kind == "not applicable",
        "a cause of death though alive": (vital == "alive")
        & ((kind == "cancer") | (kind == "unknown")),
        "unknown cause of death (see unknown_cause=)": unknown & (unknown_cause == "drop"),
    }
    keep, counts = np.ones(len(cells), bool), []
    for reason, applies in reasons.items():
        counts += [f"{count:,} with {reason}"] if (count := int((applies & keep).sum())) else []
        keep &= ~applies
    if not keep.any():
        raise ValueError(f"{file.name} has no usable row: {'; '.join(counts)}.")
    if counts:
        warn(
            f"{file.name}: {(~keep).sum():,} of {len(keep):,} rows left out: {'; '.join(counts)}.",
            ValueWarning,
        )

    cause = np.select(
        [vital == "alive", kind == "cancer", unknown],
        ["censored", "cancer", unknown_cause],
        "other",
    )
    data = convert(cells[keep], ".", delimiter).reset_index(drop=True)
    new = {
        "age": age[keep].astype(int),
        "years": (months[keep] + 0.5) / 12,
        "cause": cause[keep].astype(object),
    }
    data = pd.concat(
        [pd.DataFrame(new), data.rename(columns={name: f"{name}_seer" for name in new})], axis=1
    )
    interval = open_interval((top, default_end(top) if open_end is None else open_end))
    if (data["age"] == top).any():
        data.attrs[OPEN_U_ATTRIBUTE] = {"age": interval}
    return data

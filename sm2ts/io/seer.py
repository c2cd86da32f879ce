"""`read_seer`: a SEER*Stat case listing as records."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, one_of, suggestion, warn
from sm2ts._typing import Array, FileName
from sm2ts.io.cells import convert
from sm2ts.io.records import existing_file, file_cells
from sm2ts.records import notes
from sm2ts.records.columns import refuse
from sm2ts.records.labels import default_end, open_interval, parse_label

#: The columns of age, best first.
_AGES = (
    *(f"Age recode with single ages and {top}+" for top in (90, 100, 85)),
    "Age at diagnosis",
    "Age recode with <1 year olds and 90+",
    "Age recode with <1 year olds",
)
_COD = "COD to site recode"
#: Its later forms, such as "COD to site recode ICD-O-3 2023 Revision".
_COD_REVISED = re.compile(r"COD\W?to\W?site\W?rec", re.IGNORECASE)
_UNKNOWN_COD = re.compile(r"state dc not available.*|unknown/missing/invalid cod")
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


def _find(cells: pd.DataFrame, *names: str) -> pd.Series | None:
    """The first of the named columns that is there, in lower case."""
    found = {_key(name): position for position, name in enumerate(cells.columns)}
    for position, name in enumerate(cells.columns):
        if _COD_REVISED.match(name):
            found.setdefault(_key(_COD), position)
    for position in (found[_key(name)] for name in names if _key(name) in found):
        values = cells.iloc[:, position]
        return values.map(lambda cell: str(cell).casefold()).astype(object).rename_axis("line")
    return None


def _needed(cells: pd.DataFrame, file: str, *names: str) -> pd.Series:
    if (values := _find(cells, *names)) is None:
        raise ValueError(
            f"{file} has no column {names[0]!r}. Add it to the case listing, and export with the "
            f"variables' names. {suggestion(names[0], cells.columns)}"
        )
    return values


def _labelled(values: pd.Series, meanings: dict[str, str]) -> Array:
    read = values.map(meanings | dict.fromkeys(_BLANK, "blank"))
    unread = read.isna().to_numpy()
    if unread.any() and values[unread].str.isdigit().all():
        # The vital status codes have changed between SEER's releases, so they are not guessed.
        raise ValueError(f"{values.name!r} holds numeric codes. {_RELABEL}")
    refuse(values, unread, "has a label that SEER does not use", "Correct those rows.")
    return read.to_numpy(dtype=object)


def _ages(values: pd.Series) -> tuple[pd.Series, float | None]:
    """Ages as numbers, or as labels if some are groups; and where an open interval starts."""
    spans = {
        label: parse_label(label) for label in values.unique() if label not in (*_BLANK, "999")
    }
    unread = [label for label, span in spans.items() if span is None or not 0 <= span.low <= 130]
    refuse(values, values.isin(unread).to_numpy(), "is no age", "Correct those rows.")
    known = {label: span for label, span in spans.items() if span is not None}
    named = re.search(r"single ages and (\d+)\+", str(values.name))
    top = min((span.low for span in known.values() if span.high == np.inf), default=None)
    if any(span.high is not None and 1 < span.high - span.low < np.inf for span in known.values()):
        return values.where(values.isin(known)), top
    ages = values.map({label: span.low for label, span in known.items()}).astype(float)
    if top is None and named and ages.max() == int(named[1]):
        top = ages.max()
    return ages, top


def _kinds(cells: pd.DataFrame, file: str, cancer: Sequence[str] | None) -> Array:
    """For each row, whether its cause of death is the cancer, in the terms of `_CLASSES`."""
    if cancer is None:
        if _find(cells, _CLASS) is None and (causes := _find(cells, _COD)) is not None:
            commonest = cells.loc[causes != "alive", causes.name].astype(object).value_counts()
            raise ValueError(
                f"{file} has no column {_CLASS!r}. Say which labels of {_COD!r} are deaths from "
                f"this cancer, with cancer=. The commonest are {listing(commonest.index, 5)}."
            )
        return _labelled(_needed(cells, file, _CLASS), _CLASSES)
    causes = _needed(cells, file, _COD)
    labels = causes.unique().tolist()
    for name in cancer:
        if name.casefold() not in labels:
            raise ValueError(f"cancer: no death is coded {name!r}. {suggestion(name, labels)}")
    meanings = {
        label: "unknown" if _UNKNOWN_COD.fullmatch(label) else "not cancer" for label in labels
    }
    return _labelled(causes, meanings | {name.casefold(): "cancer" for name in cancer})


def _months(values: pd.Series) -> Array:
    months = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float)
    unread = ~values.isin(_BLANK).to_numpy() & ~((months >= 0) & (months == np.floor(months)))
    refuse(values, unread, "is no number of completed months", "Correct those rows.")
    return np.where(months == 9999, np.nan, months)


def read_seer(
    path: FileName,
    *,
    unknown_cause: str = "drop",
    open_end: float | None = None,
    encoding: str | None = None,
    cancer: str | Sequence[str] | None = None,
    delimiter: str | None = None,
    causes: bool = True,
) -> pd.DataFrame:
    """Read a SEER*Stat case listing that was exported with labels.

    It needs an age ("Age recode with single ages and 90+", or 85+ or 100+; "Age at diagnosis"; or
    "Age recode with <1 year olds"), "Survival months", "Vital status recode (study cutoff used)",
    and "SEER cause-specific death classification" or "COD to site recode".
    Rows that cannot be used are left out, under one warning that counts each reason.

    Parameters
    ----------
    path : str or path
        Text, gzipped or not, or a spreadsheet. Without a header, its .dic file must lie beside it.
    unknown_cause : {"drop", "other", "censored"}
        What to do with deaths of unknown cause.
    open_end : float, optional
        Where the open age interval ends: by default 100, or 110 for "100+".
    cancer : str or list of str, optional
        The labels of "COD to site recode" that are deaths from this cancer, such as "Breast".
        Needed if the export has no cause-specific classification.
    encoding, delimiter : str, optional
        See :func:`read_records`.
    causes : bool
        False is for net survival: no cause of death is needed, and `cause` is "censored" or "dead".

    Returns
    -------
    DataFrame
        `age` at diagnosis, `years` of follow-up and `cause` ("censored", "cancer" or
        "other"), then the export's own columns. Month m counts as m + 0.5.

    Notes
    -----
    Grouped ages stay labels. Among single ages, `age` in the open interval is its lower end.
    The interval travels in the frame's `attrs`,
    where :func:`tabulate` and ``from_formula`` find it. Selecting rows and adding columns keep
    `attrs`; after a merge, pass `open_u` yourself.

    Examples
    --------
    >>> import pandas as pd
    >>> import sm2ts
    >>> made_up = {
    ...     "Age recode with single ages and 90+": ["67 years", "90+ years"],
    ...     "Survival months": ["0029", "0005"],
    ...     "Vital status recode (study cutoff used)": ["Alive", "Dead"],
    ...     "COD to site recode": ["Alive", "Breast"],
    ... }
    >>> pd.DataFrame(made_up).to_csv("export.csv", index=False)
    >>> data = sm2ts.read_seer("export.csv", cancer="Breast")
    >>> data[["age", "years", "cause"]].round(2)
       age  years     cause
    0   67   2.46  censored
    1   90   0.46    cancer
    """
    unknown_cause = one_of("unknown_cause", unknown_cause, ("drop", "other", "censored"))
    file = existing_file(path)
    cells, delimiter = file_cells(file, encoding, delimiter, None, None)
    age, top = _ages(_needed(cells, file.name, *_AGES))
    vital = _labelled(_needed(cells, file.name, _VITAL), {"alive": "alive", "dead": "dead"})
    kind = np.full(len(cells), "")
    if causes:
        kind = _kinds(cells, file.name, [cancer] if isinstance(cancer, str) else cancer)
    months = _months(_needed(cells, file.name, _MONTHS))

    unknown = (vital == "dead") & ((kind == "unknown") | (kind == "blank"))
    reasons = {
        "unknown age": age.isna().to_numpy(),
        "unknown survival months": np.isnan(months),
        "unknown vital status": vital == "blank",
        # Living ones too: keeping only the survivors of this group would bias the hazards.
        "no cause-specific classification (N/A)": kind == "not applicable",
        "a cause of death though alive": (vital == "alive")
        & ((kind == "cancer") | (kind == "unknown")),
        "unknown cause of death (see unknown_cause=)": unknown & (unknown_cause == "drop"),
    }
    keep = np.ones(len(cells), bool)
    counts = []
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
        "other" if causes else "dead",
    )
    data = convert(cells[keep], ".", delimiter).reset_index(drop=True)
    new = {
        "age": age[keep].to_numpy(dtype=int if age.dtype.kind == "f" else object),
        "years": (months[keep] + 0.5) / 12,
        "cause": cause[keep].astype(object),
    }
    data = pd.concat(
        [pd.DataFrame(new), data.rename(columns={name: f"{name}_seer" for name in new})], axis=1
    )
    if top is not None:
        interval = open_interval((top, default_end(top) if open_end is None else open_end))
        notes.note(data, notes.OPEN_U, "age", interval)
    return data

"""From the user's frame and keywords to checked records, and the columns that go with them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import warn
from sm2ts._typing import Array
from sm2ts.lexis.columns import column, numbers, question_dropped, select_rows
from sm2ts.lexis.life import Life, Lives
from sm2ts.lexis.records import Records, declared_open_u, make_records, record_columns
from sm2ts.lexis.status import check_status
from sm2ts.lexis.tabulate import NO_RECORDS


@dataclass(frozen=True)
class Intake:
    records: Records
    #: By keyword, or by ("strata", position) or ("variable", name).
    columns: dict[Any, pd.Series]
    #: Which rows of the frame these are, and how many more had missing values.
    kept: Array
    dropped: int
    #: For an excess hazard, who each record is in the life table.
    lives: Lives | None = None

    def of_kind(self, kind: str) -> dict[Any, pd.Series]:
        return {key[1]: values for key, values in self.columns.items() if key[0] == kind}

    def narrowed(self, records: Records, inside: Array | None) -> "Intake":
        """With other records, which are the rows marked `inside`."""
        if inside is None:
            return replace(self, records=records)
        kept = self.kept.copy()
        kept[kept] = inside
        columns = {key: values[inside] for key, values in self.columns.items()}
        return Intake(records, columns, kept, self.dropped, self.lives and self.lives.take(inside))


def _strata_columns(frame: pd.DataFrame, strata: Any) -> list[pd.Series]:
    if strata is None:
        return []
    named = isinstance(strata, list | tuple) and (
        len(strata) != len(frame) or all(s in frame.columns for s in strata)
    )
    columns = [column(frame, "strata", each) for each in (strata if named else [strata])]
    if len({values.name for values in columns}) < len(columns):
        raise ValueError("strata names a column twice.")
    return columns


def _life_columns(frame: pd.DataFrame, options: Mapping[str, Any]) -> dict[Any, pd.Series]:
    if "life_table" not in options:
        return {}
    if not isinstance(life := options["life_table"], Life):
        raise TypeError(
            f"life_table must be a LifeTable, not {type(life).__name__}. Use sm2ts.LifeTable or "
            "sm2ts.read_life_table."
        )
    columns: dict[Any, pd.Series] = {("by", j): own for j, own in enumerate(life.columns(frame))}
    if options["year"] is not None or life.first_year is not None or options["period"] is not None:
        columns["year"] = column(frame, "year", options["year"])
    return columns


def take_in(
    frame: pd.DataFrame,
    time: Any,
    variables: Mapping[str, pd.Series],
    status: Any,
    u: Any,
    options: Mapping[str, Any],
) -> Intake:
    """`options` are keywords of `from_formula`."""
    extras = {key: options.get(key) for key in ("entry", "weights", "offset", "id")}
    if u is None:
        u = pd.Series(np.zeros(len(frame)), frame.index, name="")
    given = record_columns(frame, time, status, u, **extras) | _life_columns(frame, options)
    if options.get("after") is not None:
        after = column(frame, "after", options["after"])
        start, end = (numbers(own, allow_missing=True) for own in (after, given["time"]))
        given["after"] = pd.Series(
            np.where(np.isnan(start), end, start), after.index, name=after.name
        )
    given |= {("strata", i): v for i, v in enumerate(_strata_columns(frame, options.get("strata")))}
    given |= {("variable", name): values for name, values in variables.items()}
    for values in given.values():
        if len(values) and pd.isna(values.iloc[0]) and values.isna().all():
            raise ValueError(f"{values.name!r} is missing in every row.")
    columns, kept, dropped = select_rows(
        given, options.get("subset"), options.get("missing", "drop")
    )
    if not len(columns["time"]):
        raise ValueError(NO_RECORDS)
    if dropped:
        question_dropped(given, options.get("subset"), given["status"])
    open_u = declared_open_u(frame, columns["u"], options.get("open_u"))
    records = make_records(columns, options["censored"], open_u)
    check_status(records.names.status, records.tally, options["censored"])
    intake = Intake(records, columns, np.ones(len(frame), bool) if kept is None else kept, dropped)
    _refuse_outcomes(intake)
    if (
        "id" in columns
        and "entry" not in columns
        and (repeated := columns["id"].duplicated()).any()
    ):
        warn(
            f"{columns['id'].name!r} repeats in {repeated.sum():,} rows, but there is no entry=, "
            "so each row is at risk from 0 and a person's time counts twice. Give each row's start "
            "as entry=. If the rows are separate units, such as eyes, give an entry of zeros.",
            ValueWarning,
        )
    return intake


def _refuse_outcomes(intake: Intake) -> None:
    """A covariate must be known while the person is at risk. The exit and its cause are not."""
    records, some = intake.records, slice(None, None, len(intake.records) // 500 + 1)
    for name, values in intake.of_kind("variable").items():
        is_exit = name == records.names.s
        if not is_exit and pd.api.types.is_numeric_dtype(values) and len(values) > 20:
            x, time = values.iloc[some].to_numpy(dtype=float), records.exit[some]
            with np.errstate(all="ignore"):
                is_exit = abs(np.corrcoef(x, time)[0, 1]) > 1 - 1e-9
        if is_exit:
            raise ValueError(
                f"{name!r} is the exit time, which is no covariate: it is known only afterwards. "
                "For an effect that changes with time, write varying(column)."
            )
        if name == records.names.status:
            raise ValueError(f"{name!r} is the status, which is the outcome and no covariate.")

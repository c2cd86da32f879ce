"""From the user's frame and keywords to checked records, and the columns that go with them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, warn
from sm2ts._typing import Array
from sm2ts.formula.parse import Formula
from sm2ts.lexis.columns import column, question_dropped, select_rows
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

    def of_kind(self, kind: str) -> dict[Any, pd.Series]:
        return {key[1]: values for key, values in self.columns.items() if key[0] == kind}

    def narrowed(self, records: Records, inside: Array | None) -> "Intake":
        """With other records, which are the rows marked `inside`."""
        if inside is None:
            return replace(self, records=records)
        kept = self.kept.copy()
        kept[kept] = inside
        return Intake(
            records, {key: v[inside] for key, v in self.columns.items()}, kept, self.dropped
        )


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


def take_in(
    frame: pd.DataFrame, formulas: list[Formula], status: Any, u: Any, options: Mapping[str, Any]
) -> Intake:
    if len({formula.left for formula in formulas}) != 1:
        texts = listing(formula.text for formula in formulas)
        raise ValueError(f"The formulas must share one left side, the exit time; got {texts}.")
    extras = {key: options[key] for key in ("entry", "weights", "offset", "id")}
    given = record_columns(frame, formulas[0].time(), status, u, **extras)
    given |= {("strata", i): v for i, v in enumerate(_strata_columns(frame, options["strata"]))}
    given |= {("variable", n): v for formula in formulas for n, v in formula.variables.items()}
    for values in given.values():
        if len(values) and pd.isna(values.iloc[0]) and values.isna().all():
            raise ValueError(f"{values.name!r} is missing in every row.")
    columns, kept, dropped = select_rows(given, options["subset"], options["missing"])
    if not len(columns["time"]):
        raise ValueError(NO_RECORDS)
    if dropped:
        question_dropped(given, options["subset"], given["status"])
    open_u = declared_open_u(frame, columns["u"], options["open_u"])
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

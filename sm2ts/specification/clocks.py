"""The terms `clock` and `since` in a design: checks on their columns, and their bins."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, listing, warn
from sm2ts._typing import Array, Label
from sm2ts.design.design import Cause, Design
from sm2ts.design.sample import Sample
from sm2ts.formula.parse import Formula, follow_up_of
from sm2ts.records.records import Records
from sm2ts.records.units import could_be_years
from sm2ts.terms.clocks import Clock, Since

#: Readings within this range are taken for calendar years.
_CALENDAR = (1800, 2200)


def onset_variables(formulas: Collection[Formula], time_unit: Any) -> set[str]:
    """The variables of `since`, which may be missing, and are in the unit of the exit times."""
    onsets = {name for formula in formulas for name in formula.variables_of(Since)}
    for formula in formulas:
        shared = onsets & formula.variables_beside_onsets
        if shared:
            raise ValueError(
                f"{listing(sorted(shared))} is in since() and in another term. That term would act "
                "from the start, and so use an onset before it has come. Keep it in since() alone."
            )
        for argument in formula.arguments_of(Since):
            first, *_ = argument.variables
            if time_unit not in (None, "years") and argument.code not in (first, f"Q({first!r})"):
                raise ValueError(
                    f"With time_unit={time_unit!r}, since() takes a plain column in that unit. "
                    f"Make {argument.code!r} a column of the data."
                )
    return onsets


def with_clock_bins(design: Design, sample: Sample) -> Design:
    """The design with the bins of each clock chosen anew, for the sample's weights."""
    causes = []
    for cause in design.causes:
        terms = list(cause.effects)
        for position, term in enumerate(terms):
            if isinstance(term, Clock):
                follow_up = follow_up_of(sample.records, cause.surface.s.high)
                columns = sample.columns[cause.label][position]
                terms[position] = term.with_bins_for(columns, follow_up)
        causes.append(cause.with_effects(terms))
    return design.with_causes(causes)


def warn_if_clocks_doubtful(
    causes: Sequence[Cause], records: Records, columns: Mapping[Label, Sequence[Array]]
) -> None:
    """Warn, once for each term, of readings that do not seem to mean what it takes them for."""
    readings = {
        term.label: (term, x[:, 0])
        for cause in causes
        for term, x in zip(cause.effects, columns.get(cause.label, []))
        if isinstance(term, Clock)
    }
    for term, at_start in readings.values():
        if isinstance(term, Since):
            _warn_if_coded_as_never(term, -at_start)
        else:
            _warn_if_other_unit(term, at_start, records)


def _warn_if_coded_as_never(term: Since, onsets: Array) -> None:
    before_start = onsets[onsets < 0]
    if len(before_start) > 1 and not np.ptp(before_start):
        warn(
            f"{term.label}: {counted(len(before_start), 'row')} have the onset "
            f"{before_start[0]:.4g}, and so are exposed from before the start. If that is a code "
            "for never, make it missing.",
            ValueWarning,
        )


def _warn_if_other_unit(term: Clock, at_start: Array, records: Records) -> None:
    low, high = _CALENDAR
    is_calendar = low <= at_start.min() and at_start.max() <= high
    if is_calendar and not could_be_years(records.exit, records.names.s):
        warn(
            f"{term.label} adds {records.names.s!r}, which runs to {records.exit.max():g}, to what "
            "look like calendar years. Name its unit with time_unit=.",
            ValueWarning,
        )

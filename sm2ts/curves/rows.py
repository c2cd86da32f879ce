"""The rows of a user's frame that curves can be computed for, and what they need of them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, listing, warn
from sm2ts._typing import Array
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.paths.spells import SpellsOfPaths
from sm2ts.curves.populations.by_groups import by_columns
from sm2ts.curves.request import CurveRequest, is_by_row
from sm2ts.design.design import Design
from sm2ts.lexis.grid import slack
from sm2ts.records.columns import as_frame, is_missing, non_negative, numbers, refuse
from sm2ts.records.new_rows import NewRows
from sm2ts.records.records import Clusters
from sm2ts.records.roles import column_named


def checked_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, list | tuple | np.ndarray | int | float):
        raise TypeError("The first argument is a DataFrame. Give points by keyword: u=, s=, t=.")
    frame = as_frame(data)
    if not len(frame):
        raise ValueError("data has no rows.")
    return frame


class RequestedRows:
    """The rows that have all the values needed. `used` marks them among those of `index`.

    Attributes
    ----------
    settings : DataFrame
        Those of the `wanted` covariates and strata that the rows give.
    u, s, t : Series or None
        Each row's own, as far as the request leaves them to the rows.
    start, entered : ndarray or None
        Each row's own `given` and `entered`.
    headcounts : ndarray
        For an average, the weight of each row.
    people : ndarray
        For an average, how many people of the data each row is. Sampling weights do not count.
    by : dict of Series
        The columns that divide an average into groups.
    followed : ndarray
        The rows of `used`, together with the later spells that an average leaves out.
    paths : PathSteps or None
        With ``path=True``, the spells of each used row's path. Only its first spell is used.
    known_until : ndarray or None
        When each path ends; or, in an average, when an onset that has not come was last looked for.
    ids : Series or None
        With ``path=True``, the id of each row of `index`.
    """

    def __init__(
        self,
        data: NewRows,
        hazards: Hazards,
        request: CurveRequest,
        wanted: Sequence[str],
        optional: Collection[str],
    ) -> None:
        frame = data.frame
        design = hazards.design
        names = data.names
        self.names = names
        self.index = frame.index
        self.column_names = frame.columns
        settings = {}
        for name in wanted:
            role = names.setting(name)
            values = data.find(role) if name in optional else data.read(role)
            if values is not None:
                settings[name] = values
        u = data.time_scale("u", "u") if request.u is None else None
        reads_times = request.s is None and request.t is None and not request.average
        spells = SpellsOfPaths(data) if request.path else None
        s = data.time_scale("time", "s") if reads_times else None
        start = data.times("given", request.given) if request.given_by_row else None
        entered = data.times("entered", request.entered) if is_by_row(request.entered) else None
        #: Whether u is as it was recorded, so that whole ages are completed ones. A table's own
        #: frame holds midpoints, whatever its columns are called.
        self.u_is_as_recorded = data.find(names.role("u")) is not None and "u_lower" not in frame
        self.data = data

        # Leaving out those who never got so far would select the people by their outcome.
        fillers = hazards.later_covariates if request.average else {}
        may_lack = {*optional, *fillers, *hazards.onsets}
        needed = [values for name, values in settings.items() if name not in may_lack]
        needed += [u, s, start, entered]
        is_fitted_frame = design.left_rows_out_of(frame)
        if request.average:
            needed.append(data.find(names.role("weights")))
        if request.average and is_fitted_frame:
            needed += [data.find(names.role("time")), data.find(names.role("status"))]
        self.used = _complete(len(frame), needed, warns=request.average and not is_fitted_frame)
        if is_fitted_frame and (design.left_out.outliers or design.left_out.weightless):
            self.used &= _within_bins(u, design)
        if spells is not None:
            self.used = spells.whole(self.used)
            spells.refuse_changes(_fixed_at_start(hazards, u, settings), self.used)
        self.followed = self.used.copy()
        by = by_columns(frame, request.by)
        data.refuse_mixed_up(by)
        #: The covariates that differ between a person's spells, unless each is asked for alone.
        self._changing = []
        holds_values = request.average or (start is None and not request.is_pointwise)
        if holds_values and spells is None:
            self._changing = data.changing(settings | by, self.used)
        if request.average:
            headcounts = data.headcounts(self.used) if spells is None else spells.weights(self.used)
            self.used[self.used] = headcounts > 0
            self.headcounts = headcounts[headcounts > 0]
            is_sampling = design.weighting.is_sampling
            self.people = np.ones(len(self.headcounts)) if is_sampling else self.headcounts

        of_every_row = _side_by_side(settings, frame.index)
        self.paths = None
        self.ids = None
        self.known_until = None
        if spells is not None:
            self.used &= spells.is_first
            self.paths = spells.steps(of_every_row, np.flatnonzero(self.used))
            self.known_until = spells.ends(self.paths)
        self.settings = self._of_used(of_every_row)
        if spells is None and request.average and self.are_records:
            self.known_until = self._onsets_known_until(hazards.onsets)
        self._filled = self._fill(fillers)
        self._is_average = request.average
        self.by = {name: self._of_used(values) for name, values in by.items()}
        self.u = self._of_used(u)
        self.s = self._of_used(s)
        self.t = self._of_used(column_named(frame, "t"))
        self.start = None if start is None else non_negative(self._of_used(start))
        self.entered = None if entered is None else non_negative(self._of_used(entered))
        if request.entered is not None:
            _check_entered(request, self._of_used(entered), self._of_used(start))
        if spells is not None and not request.average:
            self._keep_first_spells(spells)

    def _onsets_known_until(self, onsets: Collection[str]) -> Array | None:
        """A record without an onset tells only that none came before its last exit."""
        lacking = [is_missing(values) for name, values in self.settings.items() if name in onsets]
        exits = self.data.last_exits(self.followed) if lacking else None
        if exits is None:
            return None
        return np.where(np.any(lacking, axis=0), exits[self.used[self.followed]], np.inf)

    def _keep_first_spells(self, spells: SpellsOfPaths) -> None:
        """A path has one curve, under the label of its first spell. Its time is its last exit."""
        self.index = self.index[spells.is_first]
        self.used = self.used[spells.is_first]
        self.ids = None if spells.ids is None else spells.ids[spells.is_first]
        if self.s is not None:
            self.s = pd.Series(self.known_until, self.s.index, name=self.s.name)

    def __len__(self) -> int:
        return len(self.settings)

    def subset(self, members: Array) -> "RequestedRows":
        """The rows of an average that are at these positions among the used ones."""
        subset = copy(self)
        subset.used = np.zeros(len(self.used), bool)
        subset.used[np.flatnonzero(self.used)[members]] = True
        for name in (
            "settings",
            "u",
            "t",
            "start",
            "entered",
            "headcounts",
            "people",
            "paths",
            "known_until",
        ):
            values = getattr(self, name)
            if values is not None:
                setattr(subset, name, values.take(members))
        return subset

    @property
    def are_records(self) -> bool:
        """Whether the rows are people who were followed, and not points that someone asks about."""
        return self.u_is_as_recorded and self.data.find(self.names.role("status")) is not None

    def units(self, hazards: Hazards) -> Clusters:
        """What the rows of an average were drawn as: the fit's clusters, ids, or else rows."""
        cohort = hazards.cohort
        is_clustered = hazards.causes[0].estimate.options.cov_type == "cluster"
        if cohort is not None and cohort.clusters is not None and is_clustered:
            units = self.data.fitted_clusters(self.used, cohort.records, cohort.clusters)
            if units is not None:
                return units
        frequencies = None if hazards.design.weighting.is_sampling else self.headcounts
        return self.data.people_as_clusters(self.used, frequencies)

    def _fill(self, fillers: Mapping[str, Any]) -> dict[str, tuple[int, Any]]:
        """Give the rows that lack one of these covariates its value. Returns how many got what."""
        filled = {}
        for name in [name for name in fillers if name in self.settings]:
            values = self.settings[name]
            lacks = is_missing(values)
            if lacks.any():
                whole = values.astype(object).mask(lacks, fillers[name]).infer_objects()
                self.settings = self.settings.assign(**{name: whole.array})
                filled[name] = int(lacks.sum()), fillers[name]
        return filled

    def warn_if_covariates_altered(self) -> None:
        """Warn of covariates that a curve cannot take as the rows have them."""
        if self._changing:
            held = "Each row's values are held from the start: pass the rows' starts as given=."
            if self._is_average:
                held = (
                    "The average holds each person's first values throughout, so it is not the "
                    "cohort's own curve."
                )
            warn(
                f"{listing(self._changing)} changes between the spells of one id, but a curve does "
                f"not follow such a path. {held} path=True follows it.",
                ValueWarning,
            )
        for name, (count, value) in self._filled.items():
            warn(
                f"{name!r}, which only a later transition needs, is missing at the start for "
                f"{count:,} of {len(self):,} people. The average gives them {value!r}. Choose a "
                f"value for everybody with covariates={{{name!r}: value}}.",
                ValueWarning,
            )

    def _of_used(self, values: Any) -> Any:
        return values if values is None or self.used.all() else values[self.used]

    def restored(self, values: Array, filler: Any) -> Array:
        """Values (..., settings times rows, times), with `filler` for the rows left out."""
        if self.used.all():
            return values
        *lead, n_profiles, n_times = values.shape
        used = np.tile(self.used, n_profiles // len(self))
        whole = np.full((*lead, len(used), n_times), filler, values.dtype)
        whole[..., used, :] = values
        return whole


def _fixed_at_start(
    hazards: Hazards, u: pd.Series | None, settings: Mapping[str, pd.Series]
) -> list[pd.Series]:
    """The columns that no path can change: u, and who a person is in a life table that acts."""
    keys = [] if hazards.life_table is None else hazards.design.scheme.events.reference
    return [x for x in (u, *(settings.get(name) for name in keys)) if x is not None]


def _check_entered(request: CurveRequest, entered: Any, start: Any) -> None:
    """A state is entered before a prognosis starts from it. None is for a time that all share."""
    if entered is not None:
        given = request.given if start is None else numbers(start)
        remedy = "Keep the rows that are in the state by then."
        refuse(entered, numbers(entered) > given * (1 + 1e-9), "is after given=", remedy)
    elif start is not None:
        remedy = "Both count from the start."
        refuse(start, numbers(start) * (1 + 1e-9) < request.entered, "is before entered=", remedy)


def _side_by_side(columns: dict[str, pd.Series], index: pd.Index) -> pd.DataFrame:
    """By position, since the index may have repeated labels."""
    return pd.DataFrame({name: values.array for name, values in columns.items()}, index, copy=False)


def _complete(n_rows: int, needed: Iterable[pd.Series | None], warns: bool) -> Array:
    """Which rows have a value in each of the columns that are there."""
    complete = np.ones(n_rows, bool)
    lacking = {}
    for values in needed:
        if values is not None and is_missing(values).any():
            complete &= ~is_missing(values)
            lacking[values.name] = True
    if not complete.any():
        raise ValueError(f"Every row of data is missing one of {listing(lacking)}.")
    if warns and lacking:
        warn(
            f"The average leaves out {counted((~complete).sum(), 'row')} in which "
            f"{listing(lacking)} is missing.",
            ValueWarning,
        )
    return complete


def _within_bins(u: pd.Series | None, design: Design) -> Array | bool:
    """Which rows have a u that the bins cover. The others' did not set the bins."""
    if u is None or not pd.api.types.is_numeric_dtype(u):
        return True
    edges = design.grid.u_edges
    values = numbers(u, allow_missing=True)
    top = np.inf if design.grid.n_open else edges[-1] + slack(edges)
    return (values >= edges[0] - slack(edges)) & (values <= top)

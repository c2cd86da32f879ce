"""From the arguments of a plot method to the frames that it draws."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import one_of
from sm2ts._typing import Array
from sm2ts.curves.columns import COUNTS, FAILURE
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.points import axis_values
from sm2ts.curves.populations.by_groups import with_failures_reported
from sm2ts.curves.populations.groups import OwnGroups
from sm2ts.curves.populations.observed import (
    distance_of,
    fitted_people,
    numbers_at_risk,
    observed_curve,
)
from sm2ts.curves.quantities import DIFFERENCE, RATIO, Kind
from sm2ts.curves.request import CurveRequest, is_by_row
from sm2ts.curves.settings import cancelling, checked_setting, unneeded
from sm2ts.graphics import canvas
from sm2ts.graphics.at_risk import AtRisk, Selection
from sm2ts.graphics.frames import Caption, describe, per_unit, time_in_words, with_never
from sm2ts.graphics.shares import plot_shares
from sm2ts.graphics.slices import Beside, plot_slices
from sm2ts.graphics.strata import plot_strata
from sm2ts.graphics.style import Style
from sm2ts.graphics.surfaces import plot_surfaces
from sm2ts.lifetables.standards import describe_standard
from sm2ts.models.curves.plot_people import CurvePeople
from sm2ts.models.curves.plot_points import PlotPoints
from sm2ts.records.columns import as_frame

#: The points of a surface on u and on s, and those of a curve.
_SURFACE_POINTS = (73, 61)
_CURVE_POINTS = 121
_VALUES = ["estimate", "se", "lower", "upper"]


class PlotRequest:
    """A picture of a quantity, or of its contrast between two sides.

    Parameters
    ----------
    fits : list of Hazards
        The hazards that are drawn: of one fit, or of each that is pooled.
    evaluate : callable
        Gives the frame of a request.
    request : CurveRequest
        Its u, s and t are the user's. At most one gives the values at which to slice the surface.
    options : dict
        The user's keywords, among which are those for the drawing alone.
    observed : bool or float
        The user's argument.
    """

    def __init__(
        self,
        fits: Sequence[Hazards],
        evaluate: Callable[[CurveRequest], pd.DataFrame],
        request: CurveRequest,
        options: Mapping[str, Any],
        observed: bool | float,
    ) -> None:
        hazards = fits[0]
        self._hazards = hazards
        self._design = hazards.design
        self._evaluate = evaluate
        self._quantity = request.quantity
        self._observed = observed
        self._at_risk = bool(options.get("at_risk"))
        self._s_axis = options.get("s_axis")
        self._style = Style(options.get("colors"), options.get("cmap"), options.get("per", 1))
        self._among = None if request.data is None else as_frame(request.data)
        self._given = self._start_of(request)
        if is_by_row(self._given):
            raise ValueError("A picture takes one time as given=, or as entered=.")
        if self._style.per != 1 and not self._is_rate:
            raise ValueError("per= is for hazards and their differences.")
        if request.standard is not None and observed:
            raise ValueError("The observed curve is not standardized: leave out observed=.")
        self._start = max(hazards.start, self._given or 0)
        self._points = PlotPoints(fits, self._start)

        #: The user's times of curves along s; and the one time scale that is sliced, if any.
        self._times = request.s if self._s_gives_times(request) else None
        at = {"u": request.u, "s": request.s if self._times is None else None, "t": request.t}
        self._at = {axis: values for axis, values in at.items() if values is not None}
        if len(self._at) > 1:
            raise ValueError("Give one of u, s and t: the values at which to slice the surface.")

        self._sides = self._checked_sides(request)
        self._named = checked_setting(hazards, "covariates", request.covariates)
        request = replace(request, u=None, s=None, t=None, covariates=self._named)
        if self._is_average(request):
            request = self._with_people(request.averaged())
        elif not request.path:
            request = replace(request, covariates=self._reference(request) | self._named)
        self._request = request
        self._groups = None
        if observed and request.average:
            self._groups = OwnGroups(hazards, as_frame(request.data), self._named)

    # What the user's arguments mean

    def _start_of(self, request: CurveRequest) -> Any:
        """The time from which the curves run, if the user gave one."""
        return request.given

    def _s_gives_times(self, request: CurveRequest) -> bool:
        """Whether `s` holds the times of curves along s, and not values at which to slice."""
        if request.s is None:
            return False
        has_own_ages = request.standard is not None or request.by is not None or request.path
        if has_own_ages or self._observed or self._at_risk or not self._design.names.u:
            return True
        # At the start there is nothing to slice: an integral is the same for everybody.
        is_integral = not request.quantity.kind.is_pointwise
        return request.average and is_integral and axis_values("s", request.s).min() <= self._start

    def _checked_sides(self, request: CurveRequest) -> list[dict[str, Any]]:
        """The two settings of a contrast; none for any other picture."""
        if request.quantity.measure is None:
            return []
        return [checked_setting(self._hazards, *each) for each in zip("ab", request.sides)]

    def _is_average(self, request: CurveRequest) -> bool:
        """Without a slice, the data beside the curve are the cohort's, and so is the curve."""
        return request.average or (bool(self._observed or self._at_risk) and not self._at)

    def _with_people(self, request: CurveRequest) -> CurveRequest:
        if request.data is not None:
            return request
        return replace(request, data=fitted_people(self._hazards, "An average without data"))

    def _reference(self, request: CurveRequest) -> dict[str, Any]:
        """Typical values of all the covariates that a contrast does not set."""
        reference = dict(self._hazards.reference)
        for other in request.competing or ():
            reference = other.reference | reference
        return {name: value for name, value in reference.items() if name not in self._compared}

    @property
    def _compared(self) -> list[str]:
        return [name for side in self._sides for name in side]

    @property
    def _is_ratio(self) -> bool:
        return self._quantity.measure == RATIO

    @property
    def _is_rate(self) -> bool:
        return self._quantity.kind is Kind.HAZARD and not (
            self._is_ratio or self._quantity.is_relative
        )

    @property
    def _is_stretched(self) -> bool:
        """Whether the picture's axis of s is."""
        if self._s_axis is not None:
            return one_of("s_axis", self._s_axis, ("linear", "stretched")) == "stretched"
        return self._quantity.kind.is_pointwise and self._points.has_stretched_knots

    # The words

    def _caption(self) -> Caption:
        request = self._request
        no_effect = {RATIO: 1.0, DIFFERENCE: 0.0, None: 1.0 if self._quantity.is_relative else None}
        return Caption(
            name=self._title(),
            design=self._design,
            note="; ".join(filter(None, self._notes())),
            no_effect=no_effect[self._quantity.measure],
            cause=self._cause if len(self._design.observed_causes) > 1 else None,
            alpha=request.alpha,
            style=self._style,
            onsets=self._hazards.onsets,
            stretch=self._points.stretch if self._is_stretched else None,
            model_free=self._model_free_name(),
            standard="" if request.standard is None else describe_standard(request.standard),
            is_simultaneous=request.simultaneous,
        )

    def _model_free_name(self) -> str:
        is_plain_survival = (
            self._quantity.kind is Kind.SURVIVAL and not self._design.names.has_states
        )
        usual = "Kaplan-Meier" if is_plain_survival else "Aalen-Johansen"
        return self._design.scheme.events.model_free_name(usual, self._quantity.is_net)

    @property
    def _cause(self) -> Any:
        """The cause of curves whose frame does not name one."""
        first, *others = self._hazards.outputs
        return None if self._quantity.overall or others else self._hazards.labels[first]

    def _title(self) -> str:
        title = self._quantity.title
        if self._is_ratio:
            title = "hazard ratio" if title == "hazard" else f"ratio of {title}"
        elif self._quantity.measure is not None:
            title = f"difference in {title}"
        title = title.replace("hazard", self._design.scheme.events.hazard_name)
        if self._is_rate:
            title += f" {per_unit(self._design.names, self._style.per)}"
        return title[0].upper() + title[1:]

    def _notes(self) -> list[str]:
        """For whom the picture holds. Covariates that make no difference to it are left out."""
        request = self._request
        hazards = self._hazards.as_ratio() if self._quantity.is_relative else self._hazards
        irrelevant = set()
        if self._sides and self._quantity.is_log_hazard_ratio and request.is_pointwise:
            irrelevant = set(cancelling(hazards, self._compared))
        if self._quantity.is_net or self._quantity.kind.is_hazard:
            irrelevant |= set(unneeded(hazards)) - set(hazards.frailty_variables)
        settings = request.covariates.items()
        fixed = {name: v for name, v in settings if not np.ndim(v) and name not in irrelevant}
        in_words = (with_never(each, hazards.onsets) for each in (*self._sides, fixed))
        *sides, shared = map(describe, in_words)
        notes = [" against ".join(sides), shared, self._condition()]
        if request.average:
            are_own = request.by is not None or (self._groups is not None and self._groups.names)
            notes.append(
                "averaged over " + ("each group's own people" if are_own else "the population")
            )
        if request.standard is not None:
            notes.append(f"standardized to {describe_standard(request.standard)}")
        return notes

    def _condition(self) -> str:
        if not self._given:
            return ""
        return f"given no event by {time_in_words(self._design.names, self._start)}"

    # The curves

    def _requests(self) -> Iterator[CurveRequest]:
        """One for each average beside a model-free curve; or else one for all the curves."""
        if self._groups is None:
            yield self._request
            return
        for rows, covariates in self._groups:
            yield replace(self._request.of_rows(rows), covariates=covariates)

    def _frame(self, **points: Any) -> pd.DataFrame:
        frame = pd.concat(self._evaluate(replace(each, **points)) for each in self._requests())
        if FAILURE in frame:
            frame = with_failures_reported(frame).drop(columns=list(COUNTS))
        return self._scaled(frame)

    def _scaled(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame[_VALUES] *= self._style.per
        return frame

    def _s_points(self, n: int) -> Array:
        return self._points.s(n, self._is_stretched, self._times)

    def _surface(self) -> pd.DataFrame:
        n_u, n_s = _SURFACE_POINTS
        s = self._s_points(n_s)
        if self._is_ratio and not self._quantity.kind.is_pointwise:
            s = s[1:]  # a ratio of risks has no value at the start
        return self._frame(u=self._points.u(n_u), s=s)

    def _slices(self, fixed: str | None, first_axis: str) -> tuple[pd.DataFrame, str]:
        """The curves at the values of the `fixed` time scale, and the axis that they run along."""
        s = self._s_points(_CURVE_POINTS)
        if fixed is None:
            return self._frame(s=s), "s"
        values = np.unique(axis_values(fixed, self._at[fixed]))
        if fixed == "u":
            return self._frame(u=values, s=s), "t" if first_axis == "t" else "s"
        u = self._points.u(_CURVE_POINTS)
        if fixed == "s":
            return self._frame(u=u, s=values), first_axis
        frames = []
        for t in values:
            low, high = np.clip([t - u[-1], t - u[0]], s[0], s[-1])
            frames.append(self._frame(t=t, s=np.linspace(low, high, _CURVE_POINTS)).assign(t=t))
        return pd.concat(frames), "s"

    # The data beside them

    def _beside(self) -> Beside:
        """A model-free curve near a u is of all covariates; an average's is of its own levels."""
        request = self._request
        within = self._observed or True
        observed = None
        at_risk = None
        if self._observed:
            levels = self._named if request.average else {}
            people = CurvePeople(
                self._hazards, "observed=", self._among, request.by, levels, within
            )
            observed = partial(self._observed_curve, people)
        if self._at_risk:
            compared = {
                name: [side[name] for side in self._sides if name in side]
                for name in self._compared
            }
            levels = self._named | compared
            people = CurvePeople(self._hazards, "at_risk=", self._among, request.by, levels, within)
            near = f", {self._design.names.u} within {distance_of(within, self._design):.2g}"
            heading = "At risk" + (near if "u" in self._at else "")
            at_risk = AtRisk(heading, partial(self._numbers_at_risk, people))
        return Beside(observed, at_risk)

    def _setting(self, of_curve: dict[str, Any]) -> dict[str, Any]:
        """All that is known of a curve, from a row of its frame."""
        return {n: v for n, v in self._request.covariates.items() if not np.ndim(v)} | of_curve

    def _observed_curve(self, people: CurvePeople, of_curve: dict[str, Any]) -> pd.DataFrame:
        records = people.cohort.records.take(people.chosen(self._setting(of_curve)))
        cause = of_curve.get("cause", self._cause)
        return observed_curve(
            records, self._design.scheme.events, self._quantity, cause, self._given
        )

    def _numbers_at_risk(
        self, people: CurvePeople, of_curve: dict[str, Any], times: Array
    ) -> dict[Selection, Array]:
        """For a contrast, those of both sides."""
        rows = {}
        for side in self._sides or [{}]:
            setting = self._setting(of_curve) | side
            for label, counts in self._counted(people, people.chosen(setting), times).items():
                rows[people.selection(setting) + label] = counts
        return rows

    def _counted(self, people: CurvePeople, chosen: Array, times: Array) -> dict[Selection, Array]:
        """The numbers at risk of the `chosen` records, in one row or by further labels."""
        return {(): numbers_at_risk(people.cohort.records.take(chosen), times)}

    # The picture

    def draw(
        self,
        plane: str,
        ax: Any,
        *,
        log: bool = False,
        show: str = "estimate",
        stacked: bool = False,
    ) -> Any:
        """Surfaces, or slices at the values of one time scale. Ratios have a log scale."""
        fixed = next(iter(self._at), None)
        first_axis = canvas.first_axis(plane)
        show = one_of("show", show, ("estimate", "se"))
        log = log or self._is_ratio
        caption = self._caption()
        if first_axis == "t":
            self._design.support.check_units(self._design.names)
        is_one_curve = self._request.average or self._request.path or not self._design.names.u
        if fixed is None and not (is_one_curve or stacked):
            return plot_surfaces(self._surface(), caption, first_axis, log, show, ax)
        if show == "se":
            raise ValueError("show='se' is for surfaces: slices show their uncertainty as bands.")
        if stacked and self._observed:
            raise ValueError("Give stacked= or observed=, not both.")
        along_s = fixed == "u" or (fixed is None and is_one_curve)
        if stacked and not along_s:
            raise ValueError("stacked=True draws curves along s: give u=.")
        if (self._observed or self._at_risk) and (not along_s or first_axis == "t"):
            keyword = "observed=" if self._observed else "at_risk="
            raise ValueError(f"{keyword} goes with curves along s: give u=, and plane='us'.")
        frame, along = self._slices(fixed, first_axis)
        if stacked:
            return plot_shares(frame, caption, "cause", True, self._beside(), ax)
        return plot_slices(frame, caption, along, fixed, log, self._beside(), ax)

    def draw_strata(self, s: Any, ax: Any) -> Any:
        """The quantity at the times `s`, for the same people in each stratum in turn."""
        hazards = self._hazards
        strata = self._design.strata
        numbers = strata.matching(self._named)
        used_otherwise = {*hazards.variables, *self._design.scheme.events.reference}
        frames = []
        common = []
        known: dict[tuple[Any, ...], pd.DataFrame] = {}
        for number in numbers:
            level = dict(zip(strata.names, strata.levels[number]))
            covariates = self._request.covariates | level
            request = replace(self._request, u=self._at.get("u"), s=s, covariates=covariates)
            frames.append(self._scaled(self._evaluate(request)))
            if strata.are_shrunken:
                key = tuple(value for name, value in level.items() if name in used_otherwise)
                if key not in known:
                    known[key] = self._scaled(self._evaluate(request.on_common_surfaces()))
                common.append(known[key])
        keys = [strata.keys[number] for number in numbers]
        return plot_strata(frames, common, keys, self._caption(), self._is_rate, ax)

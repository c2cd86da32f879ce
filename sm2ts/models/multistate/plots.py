"""From the arguments of a multi-state model's plot methods to what they draw."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._typing import Array, Label
from sm2ts.curves.populations.groups import OwnGroups, described_population
from sm2ts.curves.populations.observed import fitted_people
from sm2ts.curves.quantities import HAZARD, STATE_PROBABILITY
from sm2ts.curves.request import is_by_row
from sm2ts.curves.settings import checked_setting, known_names
from sm2ts.curves.states.hazards import StateHazards
from sm2ts.curves.states.observed import observed_states, people_in
from sm2ts.graphics import canvas
from sm2ts.graphics.frames import Caption, columns_for, describe
from sm2ts.graphics.states import plot_states
from sm2ts.models.base.curves import hazards_of
from sm2ts.models.hazard.results import TwoTimeScaleResults
from sm2ts.records.columns import as_frame
from sm2ts.records.multistate.states import START, Transition, describe_transition

_CURVE_POINTS = 61
#: The panels of one check of fit.
_CHECKS = 3


class StatePlot:
    """A picture of the state probabilities. `curves` gives a quantity's frame for the `options`."""

    def __init__(
        self,
        hazards: StateHazards,
        curves: Callable[..., pd.DataFrame],
        data: Any,
        u: Any,
        observed: bool | float,
        options: Mapping[str, Any],
    ) -> None:
        self._hazards = hazards
        self._curves = curves
        self._observed = observed
        self._among = None if data is None else as_frame(data)
        self._options = dict(options, u=u)
        self._origin = hazards.fit.outline.states.find(options.get("state", START), "state")
        self._given = options.get("given", options.get("entered"))
        if is_by_row(self._given) or (self._given is None and self._origin != START):
            raise ValueError("A picture takes one time as given=, or as entered=.")
        is_standardized = options.get("standard") is not None
        if is_standardized and observed:
            raise ValueError("The observed curve is not standardized: leave out observed=.")
        # Without a u there is no one person to draw, unless the model has none either.
        is_one_person = u is not None or not (hazards.design.names.u or observed)
        has_population = data is not None or is_standardized
        is_average = has_population or options.get("average", not is_one_person)
        self._covariates = checked_setting(hazards, "covariates", options.get("covariates"))
        if is_average:
            self._options |= {"average": True, "data": self._people() if data is None else data}
        else:
            self._covariates = hazards.reference | self._covariates
        self._options["covariates"] = self._covariates
        self._groups = None
        if observed and is_average:
            self._groups = OwnGroups(hazards, as_frame(self._options["data"]), self._covariates)

    def _people(self) -> pd.DataFrame:
        """The fitted people; for a landmark, those who were in the state then."""
        fit = self._hazards.fit
        cohort = fit.cohort_for("A picture without u= or data=")
        people = fitted_people(self._hazards.causes[0], cohort)
        if self._given is None or self._origin not in fit.fits:
            return people
        rows, entered = people_in(fit, self._origin, self._given)
        if not len(rows):
            raise ValueError(f"Nobody was in {self._origin!r} at {self._given:g}. Give u=.")
        if self._origin != START:
            self._options.setdefault("entered", entered)
        return people.iloc[rows]

    def _times(self) -> Array:
        """Half are even, and half lie as the knots of the first transition do."""
        bases = [fitted.surface.s for fitted in self._hazards.at_start.causes]
        low = max(self._hazards.start, self._given or 0)
        high = min(basis.high for basis in bases)
        points = [np.linspace(low, high, _CURVE_POINTS), bases[0].spaced(low, high, _CURVE_POINTS)]
        return np.quantile(np.concatenate(points), np.linspace(0, 1, _CURVE_POINTS))

    def _note(self) -> str:
        fixed = {name: value for name, value in self._covariates.items() if not np.ndim(value)}
        notes = [describe(fixed)]
        if self._given is not None:
            notes.append(f"given {self._origin} at {self._given:g}")
        entered = self._options.get("entered")
        if entered is not None and not is_by_row(entered) and entered != self._given:
            notes.append(f"entered at {entered:g}")
        if self._options.get("average"):
            notes.append(f"averaged over {described_population(self._groups)}")
        return "; ".join(filter(None, notes))

    def _observed_steps(self, of_panel: dict[str, Any]) -> pd.DataFrame:
        setting = self._covariates | of_panel
        among = self._among if self._groups is None else self._groups.among(setting, self._among)
        return observed_states(
            self._hazards.fit, self._origin, self._given, setting, self._observed, among
        )

    def _requests(self) -> Iterator[dict[str, Any]]:
        """The options of each average; or those of all the curves."""
        if self._groups is None:
            yield self._options
            return
        entered = self._options.get("entered")
        for rows, covariates in self._groups:
            own = {"data": as_frame(self._options["data"])[rows], "covariates": covariates}
            if np.iterable(entered) and not isinstance(entered, str):
                own["entered"] = np.asarray(entered)[rows]
            yield self._options | own

    def draw(self, stacked: bool, ax: Any) -> Any:
        internal = {"s": self._times(), "shows_t": False, "with_errors": not stacked}
        frame = pd.concat(
            self._curves(STATE_PROBABILITY, **internal, **options) for options in self._requests()
        )
        design = self._hazards.design
        caption = Caption(
            name="Probability",
            names=design.names,
            note=self._note(),
            no_effect=None,
            cause=None,
            alpha=self._options.get("alpha", 0.05),
            model_free=design.scheme.events.model_free_name(False),
        )
        observed = self._observed_steps if self._observed else None
        return plot_states(frame, caption, stacked, observed, ax)


def draw_hazards(
    hazards: StateHazards,
    results: Mapping[Transition, TwoTimeScaleResults],
    u: Any,
    entered: Any,
    covariates: Any,
    log: bool,
    ax: Any,
) -> Any:
    """Each transition draws itself in a panel, with as much of one setting as it needs."""
    design = hazards.design
    first_stratum = dict(zip(design.strata.names, design.strata.levels[0]))
    setting = hazards.reference | first_stratum | checked_setting(hazards, "covariates", covariates)
    if np.ndim(u) or any(np.ndim(value) for value in setting.values()):
        raise ValueError(
            "plot_hazard takes one u, and one value of each covariate. For several, draw one "
            "transition, as in results['start', state].plot_hazard()."
        )
    if u is not None and not design.names.u:
        raise ValueError("This model was made without u=. For curves, give entered=.")
    as_curves = u is not None or entered is not None
    if u is not None:
        setting[design.names.u] = u
    elif as_curves and design.names.u:
        raise ValueError("entered= draws curves, which need u= too.")
    columns = columns_for(len(results), 1)
    figure, axes = canvas.panels(ax, len(results), columns, (4.3, 3.5))
    for panel, (transition, of_transition) in zip(axes, results.items()):
        state, _ = transition
        at = u
        if state != START and as_curves:
            at = _typical_entries(hazards, state) if entered is None else entered
        known = known_names(hazards_of(of_transition, HAZARD, None, None))
        used = {name: value for name, value in setting.items() if name in known}
        of_transition.plot_hazard(u=at, covariates=used, log=log, ax=panel)
        own = {n: value for n, value in of_transition.reference.items() if n not in setting}
        _set_title(panel, transition, describe(own))
    canvas.footnote(figure, describe(setting), ax is None, axes)
    return figure


def draw_checks(
    results: Mapping[Transition, TwoTimeScaleResults], by: str | None, rng: Any, ax: Any
) -> Any:
    n_each = _CHECKS if by is None else 1
    columns = _CHECKS if by is None else columns_for(len(results), 1)
    figure, axes = canvas.panels(ax, n_each * len(results), columns, (3.4, 2.9))
    generator = np.random.default_rng(rng)
    rows = (axes[first : first + n_each] for first in range(0, len(axes), n_each))
    for row, (transition, of_transition) in zip(rows, results.items()):
        of_transition.plot_check_fit(by, rng=generator, ax=row)
        for panel in row:
            _set_title(panel, transition)
    return figure


def _set_title(panel: Any, transition: Transition, note: str = "") -> None:
    lines = describe_transition(transition).replace("->", "\u2192"), note
    panel.set_title("\n".join(canvas.text(line) for line in lines if line), fontsize="medium")


def _typical_entries(hazards: StateHazards, state: Label) -> list[float]:
    """An early, a middle and a late time of entry. The basis is stretched by their median."""
    basis = hazards.out_of(state).causes[0].surface.u
    assert basis.stretch is not None
    return [float(f"{min(factor * basis.stretch, basis.high / 2):.1g}") for factor in (0.5, 1, 2)]

"""The pictures in which each transition draws itself in panels of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sm2ts._typing import Label
from sm2ts.curves.settings import checked_setting, known_names
from sm2ts.curves.states.hazards import StateHazards
from sm2ts.graphics import canvas
from sm2ts.graphics.frames import columns_for, describe
from sm2ts.models.curves.base import hazards_of
from sm2ts.models.hazard.results import TwoTimeScaleResults
from sm2ts.records.multistate.states import START, Transition, describe_transition

#: The panels of one check of fit.
_CHECKS = 3


def draw_hazards(
    hazards: StateHazards,
    results: Mapping[Transition, TwoTimeScaleResults],
    u: Any,
    entered: Any,
    covariates: Any,
    ax: Any,
    **style: Any,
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
        known = known_names(hazards_of(of_transition))
        used = {name: value for name, value in setting.items() if name in known}
        of_transition.plot_hazard(u=at, covariates=used, ax=panel, **style)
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
    lines = canvas.with_arrows(describe_transition(transition)), canvas.text(note)
    panel.set_title("\n".join(filter(None, lines)), fontsize="medium")


def _typical_entries(hazards: StateHazards, state: Label) -> list[float]:
    """An early, a middle and a late time of entry. The basis is stretched by their median."""
    basis = hazards.out_of(state).causes[0].surface.u
    assert basis.stretch is not None
    return [float(f"{min(factor * basis.stretch, basis.high / 2):.1g}") for factor in (0.5, 1, 2)]

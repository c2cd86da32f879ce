"""From format version 3 to version 4.

That brought start-stop rows, childhood, the terms' own knots, and a fit's version and attempts.
Every new field gets the value that leaves the saved numbers as they were.
"""

from typing import Any

import numpy as np

State = dict[str, Any]


def upgraded(state: State) -> State:
    match state["kind"]:
        case "table":
            return state
        case "composite model":
            return state | {"model": _composite(state["model"]), "chose_childhood": False}
        case "life table":
            return state | {"life": _life(state["life"])}
        case "bootstrap" | "states bootstrap" | "model of":
            return state | {"results": upgraded(state["results"])}
        case "pooled":
            return state | {"fits": list(map(upgraded, state["fits"]))}
        case "composite":
            fit = state["fit"]
            changed = {"model": _composite(fit["model"]), "estimate": _estimate(fit["estimate"])}
            return state | {"fit": fit | changed}
        case "model":
            return state | {"design": _design(state["design"])}
        case "states model":
            model = state["model"]
            designs = {name: _design(design) for name, design in model["designs"].items()}
            changed = {"outline": _outline(model["outline"]), "designs": designs}
            return state | {"model": model | changed}
        case "states":
            fit = state["fit"]
            fits = {name: _hazard_fit(each) for name, each in fit["fits"].items()}
            return state | {"fit": fit | {"outline": _outline(fit["outline"]), "fits": fits}}
    return state | {"fit": _hazard_fit(state["fit"])}


def _life(life: State) -> State:
    return life | {"extrapolated_from": None}


def _composite(model: State) -> State:
    return {
        "grouped": model["grouped"] | {"grouped_exposure": None},
        "surface": _surface(model["surface"]) | {"whole_life": None},
    }


def _estimate(estimate: State) -> State:
    return estimate | {"version": "0.3.0 or earlier"}


def _hazard_fit(fit: State) -> State:
    estimates = {label: _estimate(each) for label, each in fit["estimates"].items()}
    return fit | {"design": _design(fit["design"]), "estimates": estimates, "attempts": ()}


def _basis(basis: State) -> State:
    return basis | {"origin": None}


def _surface(surface: State) -> State:
    return surface | {"u": _basis(surface["u"]), "s": _basis(surface["s"])}


def _term(term: State) -> State:
    bases = {name: _basis(basis) for name, basis in term["bases"].items()}
    surfaces = {name: _surface(surface) for name, surface in term["surfaces"].items()}
    plain = dict(term["plain"])
    if term["kind"] == "Varying" and term["module"] is None:
        plain.pop("centred_over", None)  # it served only to centre the term on other knots
    return term | {"plain": plain, "bases": bases, "surfaces": surfaces}


def _cause(cause: State) -> State:
    covariates = cause["covariates"]
    entries = [entry | {"term": _term(entry["term"])} for entry in covariates["entries"]]
    return cause | {
        "surface": _surface(cause["surface"]),
        "covariates": covariates | {"entries": entries, "undetermined": {}},
    }


def _design(design: State) -> State:
    events = design["scheme"]["events"]
    if "life" in events:
        events = events | {"life": _life(events["life"])}
    n_strata = len(design["support"]["start"])
    return design | {
        "causes": tuple(map(_cause, design["causes"])),
        "scheme": design["scheme"] | {"events": events},
        "support": design["support"] | {"thin_until": np.full(n_strata, -np.inf)},
        "totals": design["totals"] | {"zero_offset_is_usual": False},
        "left_out": design["left_out"] | {"later": 0},
    }


def _outline(outline: State) -> State:
    listed = [each | {"labels": (), "label_of_none": 0} for each in outline["states"]["listed"]]
    return outline | {
        "states": {"listed": tuple(listed)},
        "left_out": outline["left_out"] | {"later": 0},
        "incomplete": {},
        "with_recorded_u": (),
    }

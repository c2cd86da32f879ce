"""From format version 1 to version 2, which brought terms, graded bins and coarse records."""

from typing import Any

import numpy as np

from sm2ts._slices import consecutive

State = dict[str, Any]


def upgraded(state: State) -> State:
    return _rearranged(_with_new_keys(state))


def _with_new_keys(value: Any) -> Any:
    """The state with the keys that version 2 added. Each kind of object is known by its keys."""
    if isinstance(value, list | tuple):
        return type(value)(map(_with_new_keys, value))
    if not isinstance(value, dict):
        return value
    state = {key: _with_new_keys(item) for key, item in value.items()}
    keys = state.keys()
    if keys == {"u_edges", "s_edges", "n_open"}:  # a grid
        state |= {"round_width": None, "instant": False, "early": None}
        state |= {"u_lattice": None, "groups": None}
    elif keys == {"low", "high", "size", "degree", "order"}:  # a basis
        state |= {"n_splines": state["size"], "stretch": None}
        state |= {"instant": 0.0, "jump": 0.0, "times": None}
    elif keys >= {"_grid", "_at_edges"}:  # a table
        state |= {"grid": state["_grid"], "at_edges": state["_at_edges"], "stretch": None}
    elif keys >= {"params", "edf", "tried"}:  # an estimate
        state |= {"shared_rho": np.zeros(0), "evidence": None}
    elif keys == {"members", "blocks", "root"}:  # a covariance
        state["own"] = None
    elif keys >= {"totals", "support", "observed_causes"}:  # a design
        state["population"] = None
        state["totals"]["first_entry"] = float(state["support"]["start"].min())
        state["totals"] |= {"outliers": 0, "repeats": False, "intervals": 0}
    return state


def _rearranged(state: State) -> State:
    match state["kind"]:
        case "table":
            return state
        case "bootstrap":
            return state | {"results": _rearranged(state["results"])}
        case "composite":
            return state | {"fit": state | {"counts": state}}
    fit = state["fits"]
    design = fit["structure"]
    n_records = design["totals"]["records"]
    for cause in design["causes"]:
        covariates = cause["covariates"]
        cause["strata"] = design["strata"]
        covariates["entries"] = _entries(covariates, cause["ridge"], n_records)
        formula = f"{design['names']['s']} ~ {covariates['formula']}"
        covariates["formula"] = None if n_records is None else formula
    if fit["sample"] is not None:
        _upgrade_sample(fit["sample"], design["causes"])
    labels = [cause["label"] for cause in design["causes"]]
    fit |= {"design": design, "estimates": dict(zip(labels, fit["estimates"]))}
    return state | {"fit": fit, "cause": labels[state.get("number", 0)]}


def _upgrade_sample(sample: State, causes: list[State]) -> None:
    """Version 1 held one matrix of covariates for each cause, not one for each term."""
    sample |= {"columns": {}, "cluster": None, "lives": None}
    if sample["records"] is not None:
        sample["records"] |= {"after": None, "until": None, "groups": ()}
    for cause, x in zip(causes, sample["x"]):
        widths = [len(entry["term"]["plain"]["ridge"]) for entry in cause["covariates"]["entries"]]
        if widths:
            sample["columns"][cause["label"]] = [x[:, place] for place in consecutive(widths)]


def _entries(covariates: State, ridge: Any, n_records: int) -> list[State]:
    """Version 1 held one recipe for all the columns, with an intercept first."""
    recipe = covariates["recipe"]
    if recipe is None:
        return []
    terms = [term for term in recipe["terms"][1:] if term["parts"]]
    places = consecutive(sum(run["columns"] for run in term["parts"]) for term in terms)
    entries = []
    for term, place in zip(terms, places):
        codes = term["factors"]
        codings = [
            {codes.index(code): run["contrasts"].get(code, [None])[0] for code in run["factors"]}
            for run in term["parts"]
        ]
        plain = {
            "label": term["name"],
            "headings": recipe["columns"][1:][place],
            "codings": codings,
            "ridge": ridge[place],
            "dropped": [],
            "levels": [],
        }
        factors = [
            recipe["factors"][code]
            | {"frozen": None, "whole": (n_records, None)}
            | {"code": code, "variables": covariates["uses"][code]}
            for code in codes
        ]
        linear = {"kind": "Linear", "plain": plain, "bases": {}, "surfaces": {}}
        entries.append({"term": linear, "factors": factors})
    return entries

"""From the state of an older file to that of the current format."""

from typing import Any

import numpy as np


def migrated(version: int, state: dict[str, Any]) -> dict[str, Any]:
    return _from_version_1(_completed(state)) if version == 1 else state


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    match state["kind"]:
        case "table":
            return state
        case "bootstrap":
            return state | {"results": _from_version_1(state["results"])}
        case "composite":
            return state | {"fit": state | {"counts": state}}
    fit = state["fits"]
    design, sample = fit["structure"], fit["sample"]
    n_records = design["totals"]["records"]
    labels = [cause["label"] for cause in design["causes"]]
    for cause in design["causes"]:
        cause["strata"] = design["strata"]
        cause["covariates"]["entries"] = _entries(cause["covariates"], cause["ridge"], n_records)
        text = f"{design['names']['s']} ~ {cause['covariates']['formula']}"
        cause["covariates"]["formula"] = None if n_records is None else text
    if sample is not None:
        sample |= {"columns": {}, "cluster": None, "lives": None}
        if sample["records"] is not None:
            sample["records"] |= {"after": None, "until": None, "groups": ()}
        for cause, x in zip(design["causes"], sample["x"]):
            if widths := [len(e["term"]["plain"]["ridge"]) for e in cause["covariates"]["entries"]]:
                sample["columns"][cause["label"]] = np.hsplit(x, np.cumsum(widths)[:-1])
    fit |= {"design": design, "estimates": dict(zip(labels, fit["estimates"]))}
    return state | {"fit": fit, "cause": labels[state.get("number", 0)]}


def _completed(value: Any) -> Any:
    """The state with the keys that version 2 added to each kind of object."""
    if isinstance(value, list | tuple):
        return type(value)(map(_completed, value))
    if not isinstance(value, dict):
        return value
    own = {key: _completed(item) for key, item in value.items()}
    if {"u_edges", "s_edges", "n_open"} == own.keys():
        own |= {
            "round_width": None,
            "instant": False,
            "early": None,
            "u_lattice": None,
            "groups": None,
        }
    elif {"low", "high", "size", "degree", "order"} == own.keys():
        own |= {
            "n_splines": own["size"],
            "stretch": None,
            "instant": 0.0,
            "jump": 0.0,
            "times": None,
        }
    elif {"_grid", "_at_edges"} <= own.keys():
        own |= {"grid": own["_grid"], "at_edges": own["_at_edges"], "stretch": None}
    elif {"params", "edf", "tried"} <= own.keys():
        own |= {"shared_rho": np.zeros(0), "evidence": None}
    elif {"members", "blocks", "root"} == own.keys():
        own["own"] = None
    elif {"totals", "support", "observed_causes"} <= own.keys():
        own["population"] = None
        own["totals"] |= {
            "first_entry": float(own["support"]["start"].min()),
            "outliers": 0,
            "repeats": False,
            "intervals": 0,
        }
    return own


def _entries(covariates: dict[str, Any], ridge: Any, n_records: int) -> list[dict[str, Any]]:
    """Version 1 held one recipe for all the columns, with an intercept first."""
    recipe, entries, first = covariates["recipe"], [], 0
    for term in [] if recipe is None else recipe["terms"][1:]:
        codes, runs = term["factors"], term["parts"]
        own = slice(first, first := first + sum(run["columns"] for run in runs))
        codings = [
            {codes.index(code): run["contrasts"].get(code, [None])[0] for code in run["factors"]}
            for run in runs
        ]
        plain = {
            "label": term["name"],
            "headings": recipe["columns"][1:][own],
            "codings": codings,
            "ridge": ridge[own],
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
        entries += [{"term": linear, "factors": factors}] if runs else []
    return entries

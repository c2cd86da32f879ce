"""From the state of an older file to that of the current format."""

from typing import Any

import numpy as np


def migrated(version: int, state: dict[str, Any]) -> dict[str, Any]:
    return _from_version_1(state) if version == 1 else state


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    match state["kind"]:
        case "table":
            return state | {"table": _table(state["table"])}
        case "bootstrap":
            return state | {"results": _from_version_1(state["results"])}
        case "composite":
            fit = {"counts": state, "estimate": _estimate(state["estimate"])}
            return state | {"fit": fit | {"covariance": state["covariance"]}}
    fit = state["fits"]
    design, sample = fit["structure"], fit["sample"]
    labels = [cause["label"] for cause in design["causes"]]
    for cause in design["causes"]:
        cause["strata"] = design["strata"]
        cause["covariates"]["entries"] = _entries(cause["covariates"], cause["ridge"])
    if sample is not None:
        sample["tables"] = list(map(_table, sample["tables"]))
        sample["ungrouped"] = sample["ungrouped"] and list(map(_table, sample["ungrouped"]))
        sample["columns"] = {}
        for cause, x in zip(design["causes"], sample["x"]):
            if widths := [len(e["term"]["plain"]["ridge"]) for e in cause["covariates"]["entries"]]:
                sample["columns"][cause["label"]] = np.hsplit(x, np.cumsum(widths)[:-1])
    fit |= {"design": design, "estimates": dict(zip(labels, map(_estimate, fit["estimates"])))}
    return state | {"fit": fit, "cause": labels[state.get("number", 0)]}


def _table(table: dict[str, Any]) -> dict[str, Any]:
    return table | {"grid": table["_grid"], "at_edges": table["_at_edges"]}


def _estimate(estimate: dict[str, Any]) -> dict[str, Any]:
    return estimate | {"shared_rho": np.zeros(0)}


def _entries(covariates: dict[str, Any], ridge: Any) -> list[dict[str, Any]]:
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
        }
        factors = [
            recipe["factors"][code] | {"code": code, "variables": covariates["uses"][code]}
            for code in codes
        ]
        linear = {"kind": "Linear", "plain": plain, "bases": {}, "surfaces": {}}
        entries += [{"term": linear, "factors": factors}] if runs else []
    return entries

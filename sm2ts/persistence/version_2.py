"""From format version 2 to version 3, which brought schemes, roles, types of weights and
gathered knots.

Version 2 did not say which columns were computed, so each is taken as named. Weights were sampling
weights if the covariance was robust. They keep their unit, since the estimates were made in it.
"""

from typing import Any

import numpy as np

State = dict[str, Any]


def upgraded(state: State) -> State:
    match state["kind"]:
        case "life table":
            return state | {"life": _life(state["life"])}
        case "table":
            return state | {"table": _table(state["table"])}
        case "bootstrap" | "model of":
            return state | {"results": upgraded(state["results"])}
        case "composite model":
            return state | {"model": _composite_model(state["counts"])}
        case "composite":
            fit = state["fit"]
            model = _composite_model(fit["counts"])
            changed: State = {"model": model, "covariance": _covariance(fit)}
            return state | {"fit": fit | changed | {"estimate": _estimate(fit["estimate"])}}
        case "model":
            return state | _design_and_sample(state, robust=False)
    fit = state["fit"]
    cov_types = {estimate["options"]["cov_type"] for estimate in fit["estimates"].values()}
    parts = _design_and_sample(fit, robust=bool(cov_types & {"cluster", "HC0"}))
    clusters = parts["sample"] and parts["sample"]["clusters"]
    changed = {
        "estimates": {label: _estimate(estimate) for label, estimate in fit["estimates"].items()},
        "covariance": _covariance(fit),
        "ages": _ages(fit),
        "n_clusters": clusters and float(clusters["copies"].sum()),
    }
    return state | {"fit": fit | parts | changed}


def _life(life: State) -> State:
    return life | {"sex": None}


def _estimate(estimate: State) -> State:
    return estimate | {"options": estimate["options"] | {"cautious": False}}


def _composite_model(counts: State) -> State:
    return {"grouped": counts["grouping"], "surface": _surface(counts["surface"])}


def _basis(basis: State) -> State:
    return basis | {"gathering": None, "median_event": None}


def _surface(surface: State) -> State:
    return surface | {"u": _basis(surface["u"]), "s": _basis(surface["s"])}


def _term(term: State) -> State:
    bases = {name: _basis(basis) for name, basis in term["bases"].items()}
    surfaces = {name: _surface(surface) for name, surface in term["surfaces"].items()}
    return term | {"module": None, "bases": bases, "surfaces": surfaces}


def _covariance(fit: State) -> State:
    return fit["covariance"] | {"separate": fit["covariance"]["own"]}


def _names(names: State) -> State:
    return names | {"roles": ()}


def _weighting(weight_type: str | None = None, whole: bool = True) -> State:
    unscaled = {"unit": 1.0, "event_total": 0.0}
    return {"weight_type": weight_type, "declared": False, "whole": whole} | unscaled


def _table(table: State) -> State:
    return table | {"names": _names(table["names"]), "weighting": _weighting()}


def _grouped_bins(grid: State) -> Any:
    """The bins of u that share a row of the table."""
    n_known = len(grid["u_edges"]) - 1 - grid["n_open"]
    closed = np.ones(n_known, int) if grid["groups"] is None else grid["groups"]
    sizes = np.append(closed, grid["n_open"])
    return np.flatnonzero(np.repeat(sizes > 1, sizes))


def _ages(fit: State) -> State:
    if fit["ages"] is not None:
        return fit["ages"] | {"bins": _grouped_bins(fit["design"]["grid"])}
    n_strata = len(fit["design"]["causes"][0]["events"])
    return {
        "bins": np.zeros(0, int),
        "log_shares": np.zeros((n_strata, 0)),
        "edge": np.zeros(n_strata, int),
        "roots": np.zeros((n_strata, 0, 0)),
    }


def _scheme(design: State) -> State:
    totals = design["totals"]
    population = design["population"]
    events: State = {"kind": "exact"}
    if totals["intervals"]:
        events = {"kind": "intervals", "n_intervals": totals["intervals"]}
    elif population is not None:
        events = population | {"kind": "excess", "typical": population["reference"]}
        events |= {"by": tuple(population["by"]), "whole_years_are_middles": True}
        events["life"] = _life(population["life"])
    is_grouped = len(_grouped_bins(design["grid"])) > 0 and totals["open_exposure"] > 0
    return {"events": events, "ages": {"kind": design["ungroup"] if is_grouped else "known"}}


def _cause(cause: State) -> State:
    for entry in cause["covariates"]["entries"]:
        entry["term"] = _term(entry["term"])
    constants = dict(zip(("log_exposure", "log_factorial"), cause["sums"]))
    surface = _surface(cause["surface"])
    return cause | {"surface": surface, "constants": constants, "weight_dispersion": 1.0}


def _design_and_sample(state: State, robust: bool) -> State:
    design = state["design"]
    sample = state["sample"]
    totals = design["totals"]
    weighting = _weighting()
    if design["names"]["weights"] is not None and totals["records"] is not None:
        whole = sample is None or not (sample["records"]["weights"] % 1).any()
        weighting = _weighting("sampling" if robust else "frequency", whole)
    left_out = {"missing": totals["dropped"], "outliers": totals["outliers"]}
    renamed = {"grouped_exposure": totals["open_exposure"], "repeated_events": totals["repeats"]}
    design = design | {
        "names": _names(design["names"]),
        "causes": tuple(map(_cause, design["causes"])),
        "scheme": _scheme(design),
        "weighting": weighting,
        "totals": totals | renamed,
        "left_out": left_out | {"weightless": 0, "checksum": None},
        "period": design["population"] and design["population"]["period"],
        "layout_options": None,
        "status_labels": {},
    }
    return {"design": design, "sample": sample and _sample(sample, weighting)}


def _sample(sample: State, weighting: State) -> State:
    """What goes with each record now lies in the records, which hold no row of weight 0."""
    tables = {
        "tables": list(map(_table, sample["tables"])),
        "ungrouped": sample["ungrouped"] and list(map(_table, sample["ungrouped"])),
        "source": None,
    }
    records = sample["records"]
    if records is None:
        return tables | {"records_or_none": None, "columns": {}, "clusters": None}
    rows = slice(None) if records["weights"] is None else records["weights"] > 0

    def kept(values: Any) -> Any:
        return None if values is None else values[rows]

    arrays = {key: kept(records[key]) for key in ("u", "cause", "entry", "after", "weights")}
    arrays |= {key: kept(sample[key]) for key in ("person", "stratum", "offset")}
    # `exit` held a likely time within an interval, and `until` the interval's end.
    arrays["exit"] = kept(records["exit"] if records["until"] is None else records["until"])
    lives = sample["lives"]
    if lives is not None:
        lives = {key: kept(values) for key, values in lives.items()}
        lives["subpopulation"] = lives["group"]
    clusters = None
    if sample["cluster"] is not None:
        labels, number = np.unique(kept(sample["cluster"]), return_inverse=True)
        clusters = {"number": number, "copies": np.ones(len(labels))}
    others = {
        "names": _names(records["names"]),
        "weighting": weighting,
        "lives": lives,
        "age_groups": records["groups"],
        "position": None,
    }
    columns = {label: list(map(kept, terms)) for label, terms in sample["columns"].items()}
    by_record = {"records_or_none": records | arrays | others, "columns": columns}
    return tables | by_record | {"clusters": clusters}

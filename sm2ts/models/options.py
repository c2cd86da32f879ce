"""The arguments of `fit`, checked."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm2ts._messages import check_keywords, listing, one_of, suggestion, whole_number
from sm2ts._typing import Array, Label
from sm2ts.estimation.design import Design, by_cause
from sm2ts.estimation.robust import numbered, weight_dispersion
from sm2ts.estimation.sample import Sample
from sm2ts.lexis.patterns import Strata
from sm2ts.solver.smoothing import Options

_DEFAULTS = dict.fromkeys(("rho", "rho_grid", "scale", "cov_type")) | {
    "criterion": "reml",
    "maxiter": 200,
}


def _for_axes(name: str, value: Any, axes: tuple[str, ...]) -> list[Any]:
    """A surface over one time scale takes its own half of a pair meant for all surfaces."""
    values = list(value) if np.iterable(value) else [value] * len(axes)
    if len(values) == 2 and len(axes) == 1:
        return [values[axes[0] == "s"]]
    if len(values) != len(axes):
        raise ValueError(
            f"{name} takes one entry for each of the axes {listing(axes)}; got {value!r}."
        )
    return values


def _smoothing_values(name: str, values: Any) -> Array:
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold numbers; got {values!r}.") from None
    if array.ndim > 1 or not array.size or not np.isfinite(array).all() or (array < 0).any():
        raise ValueError(
            f"{name} must be finite and not negative (rho itself, not its log); got {values!r}."
        )
    return array


def _fixed_rho(rho: Any, axes: tuple[str, ...], strata: Strata) -> Array:
    if isinstance(rho, pd.DataFrame):
        rho = dict(zip(rho.index, rho.to_numpy()))
    rows = [rho] * len(strata)
    if isinstance(rho, Mapping):
        if not strata.names:
            raise ValueError("rho is a dict, but this model has no strata for it to name.")
        for key in rho:
            if key not in strata.keys:
                raise ValueError(
                    f"rho: there is no stratum {key!r}. {suggestion(key, strata.keys)}"
                )
        if len(rho) < len(strata):
            raise ValueError(
                f"rho lacks the strata {listing(k for k in strata.keys if k not in rho)}."
            )
        rows = [rho[key] for key in strata.keys]
    return np.array([_smoothing_values("rho", _for_axes("rho", row, axes)) for row in rows])


def checked_options(
    axes: tuple[str, ...],
    strata: Strata,
    criterion: str,
    rho: Any,
    rho_grid: Any,
    scale: Any,
    cov_type: str | None,
    maxiter: int,
    of_records: bool = False,
) -> Options:
    criterion = one_of("criterion", criterion, ("reml", "aic", "bic"))
    if rho is not None and rho_grid is not None:
        raise ValueError("Give rho or rho_grid, not both.")
    grid = None
    if rho_grid is not None:
        if len(axes) == 1 and all(
            np.ndim(v) == 0 for v in np.array(rho_grid, dtype=object, ndmin=1)
        ):
            rho_grid = [rho_grid]
        grid = [_smoothing_values("rho_grid", v) for v in _for_axes("rho_grid", rho_grid, axes)]
        if any((values == 0).any() for values in grid):
            raise ValueError("rho_grid must be positive (rho itself, not its log).")
    if isinstance(scale, str):
        scale = one_of("scale", scale, ("X2",))
    elif scale is not None and not (isinstance(scale, numbers.Real) and 0 < float(scale) < np.inf):
        raise ValueError(f"scale must be 'X2' or a positive number, not {scale!r}.")
    optimized = criterion == "reml" and rho is None and grid is None
    if cov_type is None:
        cov_type = "corrected" if optimized else "nonrobust"
    known = ("nonrobust", "corrected", *(("cluster", "HC0") if of_records else ()))
    cov_type = next(
        (name for name in known if name.casefold() == str(cov_type).casefold()), cov_type
    )
    if cov_type not in known:
        remedy = "" if of_records else " Robust errors need records; for a table use scale='X2'."
        raise NotImplementedError(
            f"cov_type={cov_type!r} is not available: choose from {listing(known)}.{remedy}"
        )
    if cov_type == "corrected" and not optimized:
        raise ValueError("cov_type='corrected' needs criterion='reml', without rho or rho_grid.")
    fixed = None if rho is None else _fixed_rho(rho, axes, strata)
    return Options(
        criterion, fixed, grid, scale or 1.0, cov_type, whole_number("maxiter", maxiter, 1)
    )


def options_by_cause(design: Design, **arguments: Any) -> dict[Label, Options]:
    """Each of `arguments` is one setting for all causes, or a dict by cause."""
    labels, rho = list(design.observed_causes), arguments["rho"]
    keys = set(rho) if isinstance(rho, dict) else set()
    # Keys that could name either are causes.
    if keys == set(design.strata.keys) and not keys <= set(labels):
        arguments["rho"] = dict.fromkeys(labels, rho)
    settings = by_cause(arguments, _DEFAULTS, labels)
    if design.incomplete and any(isinstance(own["scale"], str) for own in settings.values()):
        raise ValueError(
            f"scale='X2' needs Poisson counts, which {design.incomplete} does not have."
        )
    of_records = design.totals.records is not None
    return {
        c.label: checked_options(
            c.surface.axes, c.strata, **settings[c.label], of_records=of_records
        )
        for c in design.causes
    }


def with_clusters(
    design: Design,
    sample: Sample,
    options: dict[Label, Options],
    cov_kwds: Mapping[str, Any] | None,
) -> tuple[Sample, dict[Label, Options]]:
    """For a robust covariance: the sample with its clusters, and a scale that suits its weights.

    That scale keeps the smoothing free of the weights' unit.
    """
    kinds, keywords = {own.cov_type for own in options.values()}, dict(cov_kwds or {})
    check_keywords(keywords, ["groups"])
    if keywords and "cluster" not in kinds:
        raise ValueError("cov_kwds goes with cov_type='cluster'.")
    if not any(own.robust for own in options.values()):
        return replace(sample, cluster=None) if sample.cluster is not None else sample, options
    if len(kinds) > 1:
        raise ValueError("A robust cov_type links the causes, so it must be the same for all.")
    if design.grouped and not design.joint:
        raise ValueError("A robust cov_type needs ungroup='joint'.")
    cluster: Array | None = np.arange(len(sample.rows))
    if "cluster" in kinds:
        cluster = numbered(sample, "groups", keywords["groups"]) if keywords else sample.person
    if cluster is None:
        raise ValueError(
            "cov_type='cluster' needs cov_kwds={'groups': column}, or id= in from_formula."
        )
    if not cluster.any():
        raise ValueError("A robust cov_type needs at least two clusters.")
    scaled = {
        label: replace(own, scale=weight_dispersion(sample, label)) if own.scale == 1 else own
        for label, own in options.items()
    }
    return replace(sample, cluster=cluster), scaled

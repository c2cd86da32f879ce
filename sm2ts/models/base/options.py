"""The arguments of `fit`, checked."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import check_keywords, listing, one_of, suggestion, warn, whole_number
from sm2ts._slices import consecutive
from sm2ts._typing import Array, Label
from sm2ts.design.by_cause import by_cause
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.records.patterns import Strata
from sm2ts.records.records import Clusters
from sm2ts.records.source import labels_of_records
from sm2ts.solver.optimum import Options
from sm2ts.solver.strata.prior import COMPONENTS

_DEFAULTS = {
    "criterion": "reml",
    "rho": None,
    "rho_grid": None,
    "scale": None,
    "cov_type": None,
    "maxiter": 200,
}


def options_by_cause(
    design: Design, sample: Sample, arguments: Mapping[str, Any]
) -> dict[Label, Options]:
    """Each of `arguments` is one setting for all causes, or a dict by cause."""
    labels = list(design.observed_causes)
    rho = arguments["rho"]
    keys = set(rho) if isinstance(rho, dict) else set()
    if keys == set(design.strata.keys) and not keys <= set(labels):  # else they name causes
        arguments = {**arguments, "rho": dict.fromkeys(labels, rho)}
    settings = by_cause(arguments, _DEFAULTS, labels)
    options = {}
    for cause in design.causes:
        given = settings[cause.label]
        if given["cov_type"] is None:
            given["cov_type"] = _cov_type_of_weights(sample)
        options[cause.label] = checked_options(
            cause.surface.axes, cause.strata, **given, of_records=sample.has_records
        )
        design.scheme.check_options(options[cause.label])
    return options


def _cov_type_of_weights(sample: Sample) -> str | None:
    """Declared sampling weights make the default covariance robust, by person."""
    if not sample.has_records:
        return None
    records = sample.records
    if not (records.weighting.declared and records.weighting.is_sampling):
        return None
    return "HC0" if records.person is None else "cluster"


def with_weight_scales(options: Mapping[Label, Options], sample: Sample) -> dict[Label, Options]:
    """Unless the user gave a scale, a cause's is the dispersion that its events' weights bring."""
    return {
        label: replace(each, scale=sample.dispersion(label)) if each.scale == 1 else each
        for label, each in options.items()
    }


def with_start(
    options: Mapping[Label, Options], design: Design, labels: Sequence[Label], start_params: Any
) -> dict[Label, Options]:
    """`start_params` are those of the causes with these `labels`, one after another.

    An earlier fit's `params` may have other splines, or lack a level. They are then of no use.
    """
    if start_params is None:
        return dict(options)
    sizes = [design.cause(label).size for label in labels]
    values = np.asarray(start_params, dtype=float)
    if values.shape != (sum(sizes),) and isinstance(start_params, pd.Series):
        warn("start_params are those of another model, and are not used.", ValueWarning)
        return dict(options)
    if values.shape != (sum(sizes),) or not np.isfinite(values).all():
        raise ValueError(
            f"start_params must be {sum(sizes):,} finite numbers, one for each parameter; got "
            f"{values.size:,}."
        )
    starts = {label: values[place] for label, place in zip(labels, consecutive(sizes))}
    return {label: replace(each, start=starts.get(label)) for label, each in options.items()}


def clusters_for(
    sample: Sample, options: Mapping[Label, Options], cov_kwds: Mapping[str, Any] | None
) -> Clusters | None:
    """The clusters of a robust covariance, or None."""
    cov_types = {each.cov_type for each in options.values()}
    keywords = dict(cov_kwds or {})
    check_keywords(keywords, ["groups"])
    if keywords and "cluster" not in cov_types:
        raise ValueError("cov_kwds goes with cov_type='cluster'.")
    if not any(each.robust for each in options.values()):
        return None
    if len(cov_types) > 1:
        raise ValueError("A robust cov_type links the causes, so it must be the same for all.")
    records = sample.records
    if "HC0" in cov_types:
        clusters = records.as_episodes()
    elif keywords:
        labels = labels_of_records(sample.source, records, "groups", keywords["groups"])
        clusters = Clusters.of(labels)
    elif records.person is not None:
        clusters = records.as_people()
    else:
        raise ValueError(
            "cov_type='cluster' needs cov_kwds={'groups': column}, or id= in from_formula."
        )
    if len(clusters.copies) < 2:
        raise ValueError("A robust cov_type needs at least two clusters.")
    return clusters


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
    """The options of a surface with smoothing parameters for these `axes`, in all `strata`."""
    criterion = one_of("criterion", criterion, ("reml", "aic", "bic"))
    if rho is not None and rho_grid is not None:
        raise ValueError("Give rho or rho_grid, not both.")
    if strata.are_shrunken and (criterion != "reml" or rho_grid is not None):
        raise ValueError(
            "With shrink=True, REML decides how far the strata differ. Leave out criterion= and "
            "rho_grid=; rho= can fix the smoothing of the common surface."
        )
    is_reml_optimum = criterion == "reml" and rho is None and rho_grid is None
    return Options(
        criterion=criterion,
        grid=None if rho_grid is None else _checked_grid(rho_grid, axes),
        scale=_checked_scale(scale),
        cov_type=_checked_cov_type(cov_type, is_reml_optimum, of_records),
        rho=None if rho is None else _fixed_rho(rho, axes, strata),
        maxiter=whole_number("maxiter", maxiter, 1),
    )


def _checked_scale(scale: Any) -> Any:
    if isinstance(scale, str):
        return one_of("scale", scale, ("X2",))
    if scale is not None and not (isinstance(scale, numbers.Real) and 0 < float(scale) < np.inf):
        raise ValueError(f"scale must be 'X2' or a positive number, not {scale!r}.")
    return scale or 1.0


def _checked_cov_type(cov_type: Any, is_reml_optimum: bool, of_records: bool) -> str:
    if cov_type is None:
        return "corrected" if is_reml_optimum else "nonrobust"
    known = ["nonrobust", "corrected", *(["cluster", "HC0"] if of_records else [])]
    found = next((name for name in known if name.casefold() == str(cov_type).casefold()), None)
    if found is None:
        remedy = "" if of_records else " Robust errors need records; for a table use scale='X2'."
        raise NotImplementedError(
            f"cov_type={cov_type!r} is not available: choose from {listing(known)}.{remedy}"
        )
    if found == "corrected" and not is_reml_optimum:
        raise ValueError("cov_type='corrected' needs criterion='reml', without rho or rho_grid.")
    return found


def _checked_grid(rho_grid: Any, axes: tuple[str, ...]) -> list[Array]:
    is_flat = all(np.ndim(value) == 0 for value in np.array(rho_grid, dtype=object, ndmin=1))
    if len(axes) == 1 and is_flat:
        rho_grid = [rho_grid]
    grid = [_rho_values("rho_grid", values) for values in _for_axes("rho_grid", rho_grid, axes)]
    if any((values == 0).any() for values in grid):
        raise ValueError("rho_grid must be positive (rho itself, not its log).")
    return grid


def _fixed_rho(rho: Any, axes: tuple[str, ...], strata: Strata) -> Array:
    """(strata, axes), from one setting for all strata, or a dict or a DataFrame by stratum.

    For shrunken strata the rows may go on with their own rho, which are otherwise left to REML.
    """
    if isinstance(rho, pd.DataFrame):
        rho = dict(zip(rho.index, rho.to_numpy()))
    rows = _by_stratum(rho, strata) if isinstance(rho, Mapping) else [rho] * len(strata)
    if strata.are_shrunken and np.size(rows[0]) == len(axes) + len(COMPONENTS):
        axes += COMPONENTS
    fixed = np.array([_rho_values("rho", _for_axes("rho", row, axes)) for row in rows])
    if strata.are_shrunken:
        _check_shrunken_rho(fixed, np.isin(axes, COMPONENTS))
    return fixed


def _check_shrunken_rho(rho: Array, is_own: Array) -> None:
    if np.ptp(rho[:, ~is_own], axis=0).any():
        raise ValueError(
            "rho: shrunken strata have one common surface, so its smoothing parameters must be the "
            "same for all. Only those of the level and the shape may differ, as in results.rho."
        )
    if not rho[:, is_own].all():
        raise ValueError("rho of a stratum's level and shape must be above 0.")


def _by_stratum(rho: Mapping[Any, Any], strata: Strata) -> list[Any]:
    if not strata.names:
        raise ValueError("rho is a dict, but this model has no strata for it to name.")
    for key in rho:
        if key not in strata.keys:
            raise ValueError(f"rho: there is no stratum {key!r}. {suggestion(key, strata.keys)}")
    lacking = [key for key in strata.keys if key not in rho]
    if lacking:
        raise ValueError(f"rho lacks the strata {listing(lacking)}.")
    return [rho[key] for key in strata.keys]


def _for_axes(name: str, value: Any, axes: tuple[str, ...]) -> list[Any]:
    """A surface over one time scale takes its own half of a pair meant for all surfaces."""
    values = list(value) if np.iterable(value) else [value] * len(axes)
    if len(values) == 2 and len(axes) == 1:
        return [values[1] if axes == ("s",) else values[0]]
    if len(values) != len(axes):
        raise ValueError(
            f"{name} takes one entry for each of the axes {listing(axes)}; got {value!r}."
        )
    return values


def _rho_values(name: str, values: Any) -> Array:
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold numbers; got {values!r}.") from None
    if array.ndim > 1 or not array.size or not np.isfinite(array).all() or (array < 0).any():
        raise ValueError(
            f"{name} must be finite and not negative (rho itself, not its log); got {values!r}."
        )
    return array

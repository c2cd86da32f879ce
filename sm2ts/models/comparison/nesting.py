"""Whether one model is a special case of another, as a likelihood ratio test needs.

Each cause must have the same surface on the same knots. The restricted model's other columns must
be combinations of the larger model's, which is checked by least squares. So a number is nested in
its own smooth, and a factor in strata.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from statsmodels.gam.generalized_additive_model import GLMGam

from sm2ts._typing import Array
from sm2ts.fitting.fit import CauseFit
from sm2ts.splines.basis import Basis
from sm2ts.terms.base import Term

#: A column lies in a span if least squares leave under this share of its variance. Splines on
#: unequal knots hold a straight line only so nearly.
_UNEXPLAINED = 1e-4
_MOST_RECORDS = 20_000


def _not_nested(reason: str) -> ValueError:
    return ValueError(f"The models are not nested: {reason} Rank them with sm2ts.compare.")


def check_nested(larger: Sequence[CauseFit], restricted: Sequence[CauseFit]) -> None:
    """Refuse unless each restricted cause is a special case of the larger one, and some is less."""
    for full, null in zip(larger, restricted):
        null.fit.sample_for("compare_lr_test")
        _check_shrinking(full, null)
        _check_surfaces(full, null)
        _check_columns(full, null)
    if all(full.cause.size <= null.cause.size for full, null in zip(larger, restricted)):
        raise _not_nested("this fit has no parameter that the restricted one lacks.")
    for full, null in zip(larger, restricted):
        shared = {term.label for term in null.cause.effects}
        for frailty in full.frailties:
            if frailty.term.label not in shared:
                raise ValueError(
                    f"{frailty.term.label} is tested by its variance, which this test does not "
                    "see. Use wald_test_terms, which has REML's likelihood ratio test for it."
                )


def check_glm_nested(full: CauseFit, results: Any) -> None:
    """Refuse a GLM whose columns lie outside the model. Other cells than its own go unchecked."""
    model = results.model
    if isinstance(model, GLMGam):
        raise _not_nested("a GLMGam has other knots and another penalty.")
    rows = full.model.observations
    if rows.composition is None and np.array_equal(model.endog, rows.endog):
        for name, is_within in zip(model.exog_names, _lie_within(model.exog, rows.design)):
            if not is_within:
                raise _not_nested(f"this fit cannot reproduce the GLM's column {name!r}.")


def _check_shrinking(full: CauseFit, null: CauseFit) -> None:
    """How far shrunken strata differ is a variance, which this test does not see."""
    are_shrunken = full.strata.are_shrunken, null.strata.are_shrunken
    if any(are_shrunken) and not (all(are_shrunken) and full.strata == null.strata):
        raise _not_nested("if one has shrink=True, the other needs it too, with the same strata.")


def _check_surfaces(full: CauseFit, null: CauseFit) -> None:
    if full.surface.form != null.surface.form:
        raise _not_nested(
            f"{full.name!r} has the surface {full.surface.form!r} in one, and "
            f"{null.surface.form!r} in the other."
        )
    for axis in ("u", "s"):
        if not _have_same_knots(getattr(full.surface, axis), getattr(null.surface, axis)):
            raise _not_nested(
                f"the surfaces of {full.name!r} have other knots or penalties on {axis}. The same "
                "n_splines= and a number as stretch= would give both the same."
            )


def _have_same_knots(first: Basis, second: Basis) -> bool:
    shapes = {(basis.size, basis.degree, basis.order) for basis in (first, second)}
    return len(shapes) == 1 and np.allclose(first.breaks, second.breaks)


def _check_columns(full: CauseFit, null: CauseFit) -> None:
    """The restricted model's strata, terms and offset."""
    if not full.sample.has_records or not null.sample.has_records:
        if null.cause.effects or null.strata.names:
            raise _not_nested("the restricted one has covariates or strata, and this fit has none.")
        return
    records = full.sample.records
    own = null.sample.records
    if not (np.array_equal(records.exit, own.exit) and np.array_equal(records.u, own.u)):
        raise ValueError("compare_lr_test needs both fits to be of the same rows, in one order.")
    strata = np.unique([records.stratum_or_zero, own.stratum_or_zero], axis=1)
    if strata.shape[1] > len(full.strata):
        raise _not_nested("the restricted one has strata that this fit lacks.")

    some = np.arange(0, len(records), len(records) // _MOST_RECORDS + 1)
    of_full = _designs(full, some)
    lacking = {
        label: design
        for label, design in _designs(null, some).items()
        if not _are_equal(design, of_full.get(label))
    }
    offsets = [np.zeros(len(records)) if r.offset is None else r.offset for r in (records, own)]
    if not np.array_equal(offsets[0], offsets[1]):
        lacking["offset"] = sparse.csr_array((offsets[1] - offsets[0])[some, None])
    if not lacking:
        return
    free_level = full.strata.free_levels(records.stratum_or_zero[some])
    in_strata = sparse.csr_array(np.eye(free_level.max() + 1)[free_level])
    frailties = {frailty.term.label for frailty in full.frailties}
    span = sparse.hstack([in_strata, *(x for n, x in of_full.items() if n not in frailties)])
    for label, design in lacking.items():
        is_frailty = any(frailty.term.label == label for frailty in null.frailties)
        if is_frailty or not _lie_within(design.toarray(), span).all():
            raise _not_nested(
                f"this fit lacks the restricted one's {label}, or has it on other knots. Call the "
                "method on the larger model."
            )


def _designs(fitted: CauseFit, some: Array) -> dict[str, sparse.csr_array]:
    """Each term's design for some records at their exits, by its label."""
    records = fitted.sample.records
    terms = zip(fitted.cause.effects, fitted.sample.columns.get(fitted.label, []))
    return {t.label: _design(t, x[some], records.u[some], records.exit[some]) for t, x in terms}


def _design(term: Term, columns: Array, u: Array, s: Array) -> sparse.csr_array:
    matrix = sparse.csr_array(term.matrix(term.columns_at(columns, s)))
    change = term.over(u, s[:, None])
    if change is None:
        return matrix
    return sparse.csr_array((matrix.toarray()[:, :, None] * change).reshape(len(u), -1))


def _are_equal(first: sparse.csr_array, second: sparse.csr_array | None) -> bool:
    return second is not None and first.shape == second.shape and abs(first - second).max() < 1e-9


def _lie_within(columns: Array, span: Any) -> Array:
    """Which columns are combinations of those of a sparse matrix, which holds a constant."""
    centred = columns - columns.mean(axis=0)
    products = (span.T @ span).toarray()
    sizes = np.sqrt(np.maximum(np.diag(products), 1e-300))[:, None]
    solution, *_ = np.linalg.lstsq(
        products / sizes / sizes.T, span.T @ centred / sizes, rcond=1e-12
    )
    residuals = centred - span @ (solution / sizes)
    return (residuals**2).sum(axis=0) <= _UNEXPLAINED * (centred**2).sum(axis=0) + 1e-12

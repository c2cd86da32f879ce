"""The columns of the proportional terms, as patsy codes them."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
import patsy.builtins

from sm2ts import limits
from sm2ts.formula.factors import explained
from sm2ts.records.columns import refuse_identifier
from sm2ts.terms.base import Undetermined
from sm2ts.terms.linear import Linear

#: Keeps a column that is named "Intercept" apart from patsy's own.
_MARK = "\0"
#: A factor with more columns than this is held as codes.
_MOST_DENSE = 12


@dataclass(frozen=True, eq=False)
class _OneRowFactor:
    """A patsy factor with one row, which is all that patsy needs to choose the contrasts."""

    code: str
    row: Any
    origin = None

    def name(self) -> str:
        return _MARK + self.code

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        return self.row


def _check_widths(
    terms: Sequence[tuple[str, ...]], values: Mapping[str, Any], n_rows: float
) -> None:
    """Count the levels before any contrast or column is made of them."""
    for term in terms:
        arguments = [values[code] for code in term]
        for code, labels in zip(term, arguments):
            refuse_identifier(code, len(getattr(labels, "categories", ())), n_rows, "a covariate")
        width = math.prod(
            v[0].size if isinstance(v, np.ndarray) else len(v.categories) for v in arguments
        )
        limits.require(
            "MAX_COEFFICIENTS", width - 1, f"the columns of {':'.join(term)!r}", "Merge levels."
        )


def linear_terms(
    terms: Sequence[tuple[str, ...]],
    values: Mapping[str, Any],
    contrasts: Mapping[str, Any],
    held: Collection[str],
    n_rows: float,
) -> dict[tuple[str, ...], Linear]:
    """Each product of factors as a term, in patsy's order.

    The surface already holds the main effects of the factors that are `held`. If one is in an
    interaction, that is coded as if the main effect were in the formula.
    """
    implied = [(code,) for code in held if any(code in term and len(term) > 1 for term in terms)]
    terms = list(dict.fromkeys([*implied, *terms]))
    _check_widths(terms, values, n_rows)
    factors = {}
    for code in dict.fromkeys(code for term in terms for code in term):
        row = values[code][:1]
        if not isinstance(row, np.ndarray):
            if len(row.categories) < 2:
                raise Undetermined(code, f"The covariate {code!r} is constant.")
            row = patsy.builtins.C(np.asarray(row, object), contrasts[code], list(row.categories))
        factors[code] = _OneRowFactor(code, row)
    # The surface holds the intercept, so categories are always coded against a reference.
    wanted = [patsy.INTERCEPT, *(patsy.Term([factors[code] for code in term]) for term in terms)]
    with explained(" + ".join(map(":".join, terms))):
        (info,) = patsy.design_matrix_builders([wanted], lambda: [{}], patsy.EvalEnvironment([]))
    coded = {}
    for term, runs in list(info.term_codings.items())[1:]:
        codings = [
            {
                term.factors.index(f): run.contrast_matrices[f].matrix
                if f in run.contrast_matrices
                else None
                for f in run.factors
            }
            for run in runs
        ]
        headings = [name.replace(_MARK, "") for name in info.column_names[info.term_slices[term]]]
        codes = tuple(factor.code for factor in term.factors)
        if headings and codes not in implied:
            arguments = [values[code] for code in codes]
            has_numbers = any(isinstance(v, np.ndarray) for v in arguments)
            many = len(headings) > _MOST_DENSE and not has_numbers
            levels = [len(v.categories) for v in arguments] if many else []
            ridge = np.zeros(len(headings))
            coded[codes] = Linear(":".join(codes), headings, codings, ridge, levels=levels)
    return coded

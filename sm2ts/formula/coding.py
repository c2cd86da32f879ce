"""The columns of the proportional terms, as patsy codes them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
import patsy.builtins

from sm2ts.formula.factors import explained
from sm2ts.terms.linear import Linear


@dataclass(frozen=True, eq=False)
class _StandIn:
    """A patsy factor with one row, which is all that patsy needs to choose the contrasts."""

    code: str
    row: Any
    origin = None

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        return self.row


def linear_terms(
    terms: Sequence[tuple[str, ...]], values: Mapping[str, Any], contrasts: Mapping[str, Any]
) -> dict[tuple[str, ...], Linear]:
    """Each product of factors as a term, in patsy's order."""
    factors = {}
    for code in dict.fromkeys(code for term in terms for code in term):
        row = values[code][:1]
        if not isinstance(row, np.ndarray):
            if len(row.categories) < 2:
                raise ValueError(f"The covariate {code!r} is constant. Remove it from the formula.")
            row = patsy.builtins.C(np.asarray(row, object), contrasts[code], list(row.categories))
        factors[code] = _StandIn(code, row)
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
        headings = info.column_names[info.term_slices[term]]
        if headings:
            codes = tuple(factor.code for factor in term.factors)
            coded[codes] = Linear(term.name(), headings, codings, np.zeros(len(headings)))
    return coded

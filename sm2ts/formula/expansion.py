"""The terms that a formula's operators make, counted before they are made.

``a * b * c`` has seven terms, and each further factor doubles them. So a short formula can ask for
more than any machine holds.
"""

import math
from typing import Any

import patsy
from patsy.parse_formula import parse_formula

from sm2ts import limits


def expanded_terms(right_side: str) -> list[patsy.Term]:
    try:
        n_terms = _most_terms(parse_formula(right_side))
        remedy = "Each * doubles them. For all pairs, write (a + b + c)**2."
        limits.require("MAX_COEFFICIENTS", n_terms, "the terms of the formula", remedy)
        return patsy.ModelDesc.from_formula(right_side).rhs_termlist
    except RecursionError:
        raise ValueError(
            "The formula is too long for patsy, which reads a few hundred terms in a row. Put "
            "them in brackets, a hundred at a time."
        ) from None


def _most_terms(node: Any) -> float:
    """How many a node of patsy's tree gives, if no factor occurs twice."""
    counts = [_most_terms(each) for each in node.args]
    if len(counts) < 2:
        return counts[0] if counts else float(node.type == "PYTHON_EXPR")
    left, right = counts
    match node.type:
        case "*":
            return left * right + left + right
        case ":":
            return left * right
        case "-":
            return left
        case "**" if node.args[1].type == "NUMBER" and left < 1e6:
            power = min(float(node.args[1].token.extra), left, 30)
            return float(sum(math.comb(int(left), k) for k in range(1, int(power) + 1)))
    return left + right

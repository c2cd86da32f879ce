"""Sizes beyond which a request is refused before anything is allocated.

Assign to a name, as in ``sm2ts.limits.MAX_BINS = 10**8``, to change a limit.
"""

__all__ = [
    "MAX_BINS",
    "MAX_COEFFICIENTS",
    "MAX_COVARIATE_VALUES",
    "MAX_DENSE_VALUES",
    "MAX_SPLINES",
]

#: Bins of a table over all its strata, rates of a life table, and points of one request for curves.
MAX_BINS = 10_000_000
#: Spline coefficients of one surface, and covariate columns. Their covariance is a dense matrix.
MAX_COEFFICIENTS = 5_000
#: Splines along one axis, and of one curve or surface of a term. Time grows with their cube.
MAX_SPLINES = 1_000
#: Values in any one dense array, such as ``model.exog``.
MAX_DENSE_VALUES = 100_000_000
#: Records times covariate columns.
MAX_COVARIATE_VALUES = 500_000_000


def require(limit: str, size: float, what: str, remedy: str) -> None:
    """Refuse `what` if its size exceeds the named limit."""
    allowed = globals()[limit]
    if not size <= allowed:
        raise ValueError(
            f"Too large: {what} would number {size:,.0f}, and the limit is {allowed:,} "
            f"(sm2ts.limits.{limit}). {remedy}"
        )


def __dir__() -> list[str]:
    return __all__

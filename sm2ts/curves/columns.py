"""The names of the columns in a frame of curves."""

#: The columns that hold a frame's values.
RESULTS = ("estimate", "se", "lower", "upper", "supported")
#: The columns that a frame of curves may have besides the covariates'.
RESERVED = ("u", "s", "t", "cause", *RESULTS)
#: An internal column: what each value is divided by before its link is taken.
UNIT = "unit of the link"
#: The further columns of a table by groups.
COUNTS = ("people", "events")
#: An internal column of such a table: why a value is NaN.
FAILURE = "reason for no value"


def unreserved(name: str) -> str:
    """The column for a covariate, which may be named like one of the frame's own."""
    return f"{name}_" if name in RESERVED else name

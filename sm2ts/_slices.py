"""Where the parts of a long vector lie."""

from collections.abc import Iterable
from itertools import accumulate, pairwise


def consecutive(sizes: Iterable[int], start: int = 0) -> list[slice]:
    """The slices of parts with these sizes, laid end to end from `start`."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=start))]

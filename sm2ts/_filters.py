"""Keeping the user's warning filters in force while sm2ts imports its libraries.

statsmodels and SciPy put filters in front of all others that always show their warnings. sm2ts
imports them at its first use, which may come after the user has asked to ignore those warnings, or
to raise them.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def user_filters_first() -> Iterator[None]:
    """Move any new filter that always shows a warning behind the filters that were there."""
    before = list(warnings.filters)
    try:
        yield
    finally:
        added = [each for each in warnings.filters if each not in before]
        for each in added:
            action, message, category, module, _ = each
            if action == "always" and message is None and module is None:
                warnings.filters.remove(each)  # type: ignore[attr-defined]
                warnings.simplefilter("always", category, append=True)

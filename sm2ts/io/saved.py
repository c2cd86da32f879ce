"""The one function that every saved file names, and that must therefore never move.

All else about saving is in `sm2ts.persistence`.
"""

from typing import Any

from sm2ts._filters import user_filters_first


def rebuild(version: int, state: Any) -> Any:
    """The object that a saved state describes."""
    with user_filters_first():
        from sm2ts.models.restore import restore

    return restore(version, state)

"""From the state of an older file to that of the current format, one version at a time.

A step works on plain values alone, and knows no class of today's.
"""

from typing import Any

from sm2ts.persistence import version_1, version_2, version_3
from sm2ts.persistence.plain import decode

FORMAT_VERSION = 4
#: For each older version, the step to the next.
_STEPS = {1: version_1.upgraded, 2: version_2.upgraded, 3: version_3.upgraded}


class NewerFormat(ValueError):
    """The file comes from a later sm2ts."""


def migrated(version: int, encoded: Any) -> dict[str, Any]:
    """The state that a file holds, in the current format."""
    if version > FORMAT_VERSION:
        raise NewerFormat(
            f"This was saved in format version {version}, by a newer sm2ts; this one reads up "
            f"to version {FORMAT_VERSION}. Upgrade sm2ts."
        )
    state = decode(encoded)
    while version in _STEPS:
        state = _STEPS[version](state)
        version += 1
    return state

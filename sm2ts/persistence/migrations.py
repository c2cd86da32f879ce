"""From the state of an older file to that of the current format, one version at a time.

A step works on plain values alone, and knows no class of today's.
"""

from typing import Any

from sm2ts.persistence import version_1, version_2, version_3

#: For each older version, the step to the next.
_STEPS = {1: version_1.upgraded, 2: version_2.upgraded, 3: version_3.upgraded}


def migrated(version: int, state: dict[str, Any]) -> dict[str, Any]:
    while version in _STEPS:
        state = _STEPS[version](state)
        version += 1
    return state

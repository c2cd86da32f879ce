"""The events of the people in an average, as their rows record them."""

import numpy as np

from sm2ts._typing import Array
from sm2ts.curves.gradients import Target
from sm2ts.curves.hazards import Hazards
from sm2ts.curves.rows import RequestedRows


def events_by_person(rows: RequestedRows, hazards: Hazards, target: Target) -> Array:
    """(rows, outputs): the events of each row and of its later spells. NaN if they are unknown.

    Frequencies count, and sampling weights do not. A person enters a state only once, though
    start-stop rows may mark it again.
    """
    marked = hazards.events_in(rows.data)
    if marked is None:
        return np.full((len(rows), len(target.reported)), np.nan)
    weights = rows.data.weights(rows.followed)
    if hazards.design.weighting.is_sampling:
        weights = np.sign(weights)
    counted = rows.used[rows.followed]
    first_spell = rows.data.representatives(rows.followed, counted)
    events = np.zeros((len(counted), marked.shape[1]))
    gather = np.maximum if hazards.design.names.has_states else np.add
    gather.at(events, first_spell, marked[rows.followed] * weights[:, None])
    if target.quantity.overall:
        return events[counted][:, hazards.ending].sum(axis=1, keepdims=True)
    return events[counted][:, target.outputs]

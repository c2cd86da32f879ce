"""Arguments that name a cause, or that may differ between the causes."""

from collections.abc import Mapping
from typing import Any

from sm2ts._messages import listing, suggestion
from sm2ts._typing import Label


def find_cause(cause: Any, labels: list[Label], argument: str = "cause") -> Label:
    """The label of a cause, which may be left out if there is only one."""
    if cause is None and len(labels) == 1:
        return labels[0]
    if cause is None:
        raise ValueError(f"There are several causes: choose one of {listing(labels)} with cause=.")
    if cause not in labels:
        raise ValueError(
            f"{argument}: the data have no events of cause {cause!r}. {suggestion(cause, labels)}"
        )
    return labels[labels.index(cause)]


def by_cause(
    settings: Mapping[str, Any], defaults: Mapping[str, Any], labels: list[Label]
) -> dict[Label, dict[str, Any]]:
    """Each cause's settings. A setting is one value for all, or a dict by cause."""
    of_cause: dict[Label, dict[str, Any]] = {label: {} for label in labels}
    for name, default in defaults.items():
        value = settings.get(name, default)
        given = value if isinstance(value, dict) else dict.fromkeys(labels, value)
        for key in given:
            find_cause(key, labels, name)
        for label in labels:
            of_cause[label][name] = given.get(label, default)
    return of_cause

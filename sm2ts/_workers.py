"""Work that is sent to other processes, by joblib or by Dask."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from sm2ts import limits

Outcome = TypeVar("Outcome")


def with_current_limits(work: Callable[..., Outcome]) -> Callable[..., Outcome]:
    """The function under this process's `limits`. A worker's own are the defaults."""
    current = {name: getattr(limits, name) for name in limits.__all__}
    return partial(_under_limits, current, work)


def _under_limits(values: dict[str, int], work: Callable[..., Outcome], *arguments: Any) -> Outcome:
    vars(limits).update(values)
    return work(*arguments)

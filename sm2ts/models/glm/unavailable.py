"""Inherited methods that have no right answer for a penalized model."""

from collections.abc import Callable
from typing import Any, NoReturn


def unavailable(name: str, reason: str) -> Callable[..., NoReturn]:
    """A method that raises NotImplementedError with the reason."""

    def method(self: Any, *args: Any, **kwargs: Any) -> NoReturn:
        raise NotImplementedError(f"{name} is not available: {reason}")

    method.__name__ = name
    method.__doc__ = f"Not available: {reason}"
    return method


SCORE_TEST = "its reference distribution assumes no penalty. Use wald_test or sm2ts.compare."

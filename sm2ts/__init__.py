"""Hazards and competing risks over two time scales, for statsmodels.

`u` is the fixed time at the start of follow-up (age at diagnosis), `s` the time since then,
and ``t = u + s``. Start with :meth:`CompetingRisks.from_formula`.

The public API is what this module, `sm2ts.datasets` and `sm2ts.limits` export.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sm2ts._filters import user_filters_first as _user_filters_first
from sm2ts._version import __version__ as __version__

if TYPE_CHECKING:
    from sm2ts._api import *  # noqa: F403
else:
    # Importing statsmodels takes a second, during which the command must already be in control.
    @_user_filters_first()
    def __getattr__(name: str) -> Any:
        if name in ("datasets", "limits"):
            return importlib.import_module(f"sm2ts.{name}")
        if name == "__all__" or not name.startswith("_"):
            api = importlib.import_module("sm2ts._api")
            if name == "__all__" or name in api.__all__:
                return getattr(api, name)
        raise AttributeError(f"module 'sm2ts' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted(["__version__", *__getattr__("__all__")])

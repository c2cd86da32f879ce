"""What the names in a formula refer to."""

import ast
import builtins
import importlib
import keyword
import re
import sys
import unicodedata
from collections import ChainMap
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from sm2ts._messages import suggestion, user_frame
from sm2ts.records.columns import column

#: What to write for the functions of other packages' formulas.
_INSTEAD = {
    "offset": "Pass offset= to from_formula.",
    "strata": "Pass strata= to from_formula.",
    "cluster": "Pass cov_type='cluster' to fit.",
    "Surv": "The left side is the exit time alone; pass status= and entry=.",
    "factor": "Write C(column).",
    "tt": "Write varying(column).",
    **dict.fromkeys(("s", "pspline", "ns", "rcs", "smf"), "Write smooth(column)."),
    **{name: f"Write np.{name}." for name in ("log", "log1p", "log2", "log10", "exp", "sqrt")},
    "poly": "Formulas are patsy's: write x + I(x**2), or smooth(x).",
}
_PATSY = "Formulas are patsy's: they know its functions, such as bs and C, np, and your own."


def user_namespace(eval_env: Any = None) -> Mapping[str, Any]:
    """Where a formula's names are looked up; `eval_env` is as in statsmodels."""
    given = getattr(eval_env, "namespace", eval_env)
    if given is None or isinstance(given, int):
        frame, _ = user_frame()
        for _ in range(given or 0):
            frame = frame and frame.f_back
        scopes = [] if frame is None or given == -1 else [dict(frame.f_locals), frame.f_globals]
        return ChainMap(*scopes, {"np": np})
    if not hasattr(given, "__getitem__") or isinstance(given, str):
        raise TypeError(
            f"eval_env must be a number, a dict or an EvalEnvironment, not {eval_env!r}."
        )
    return ChainMap(given, {"np": np})


def as_python_reads(name: Any) -> str:
    """Python normalizes names: in code, the micro sign is the Greek letter mu."""
    return unicodedata.normalize("NFKC", str(name))


def parsed(code: str) -> ast.expr:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        remedy = "Write a name with spaces or signs as Q('my column')."
        if code.startswith("frailty(") and ":" in code:
            remedy = "For the combinations of two columns, write frailty(a, b)."
        raise ValueError(f"The formula cannot be read at {code.strip()!r}. {remedy}") from None


def names_in(code: str) -> list[str]:
    nodes = list(ast.walk(parsed(code)))
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    names = [node.id for node in nodes if isinstance(node, ast.Name) and node.id not in bound]
    for node in nodes:
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q" and node.args:
            names += [str(node.args[0].value)] if isinstance(node.args[0], ast.Constant) else []
    return names


def resolve(
    code: str, frame: pd.DataFrame, namespace: Mapping[str, Any]
) -> tuple[dict[str, pd.Series], dict[str, Any]]:
    """The variables (a value for each row) and the other objects that an expression uses."""
    variables = {}
    others = {}
    spelt = {as_python_reads(name): name for name in frame.columns}
    for name in names_in(code):
        name = name if name in frame.columns else spelt.get(name, name)
        if name in frame.columns:
            variables[name] = column(frame, "formula", name)
        elif name in patsy.builtins.__all__:
            continue
        elif name in namespace and (name != code.strip() or np.ndim(namespace[name])):
            value = namespace[name]
            if isinstance(value, pd.Series | np.ndarray | list) and np.shape(value) == (
                len(frame),
            ):
                variables[name] = column(frame, name, value).rename(name)
            else:
                others[name] = value
        elif name in _INSTEAD and re.search(rf"\b{name}\(", code):
            raise ValueError(f"formula: there is no function {name!r}. {_INSTEAD[name]}")
        elif not hasattr(builtins, name) and re.search(rf"(?<![\w.]){re.escape(name)}\(", code):
            raise ValueError(f"formula: there is no function {name!r}. {_PATSY}")
        elif not hasattr(builtins, name) or name == code.strip():
            raise ValueError(
                f"formula: there is no column {name!r}. {suggestion(name, frame.columns)}"
            )
    return variables, others


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if isinstance(value, dict):
        return _is_plain(list(value.items()))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biufU"
    return value is None or isinstance(value, str | int | float)


def _import(module: str, name: str | None) -> Any:
    imported = importlib.import_module(module)
    return imported if name is None else getattr(imported, name)


@dataclass(frozen=True)
class Environment:
    """The objects other than columns that a formula uses, in a form that can be saved."""

    values: dict[str, Any] = field(default_factory=dict)
    #: The module and, unless it is the module itself, the attribute.
    imports: dict[str, tuple[str, str | None]] = field(default_factory=dict)
    #: What cannot be saved, such as a function of the user's script; None once loaded.
    local: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, objects: Mapping[str, Any]) -> "Environment":
        environment = cls()
        for name, value in objects.items():
            if isinstance(value, ModuleType):
                environment.imports[name] = (value.__name__, None)
                continue
            if _is_plain(value):
                environment.values[name] = deepcopy(value)
                continue
            module = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None)
            with suppress(AttributeError, ImportError):
                if module and module != "__main__" and _import(module, value.__name__) is value:
                    environment.imports[name] = (module, value.__name__)
                    continue
            environment.local[name] = value
        return environment

    def namespace(self) -> dict[str, Any]:
        objects = self.values | {name: _import(*place) for name, place in self.imports.items()}
        for name, value in self.local.items():
            objects[name] = getattr(sys.modules["__main__"], name, None) if value is None else value
            if objects[name] is None:
                raise ValueError(
                    f"The formula uses {name!r}, which could not be saved with the results. "
                    "Define it in your script or notebook, then try again."
                )
        return objects


def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"

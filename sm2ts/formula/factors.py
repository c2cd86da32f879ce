"""The expressions of a formula: learnt from the fitted rows, and evaluated on any."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from pandas.api import types

from sm2ts._messages import plain, suggestion
from sm2ts.lexis.columns import refuse

#: What C(x) returns: the data, with any contrast and levels.
_Boxed = type(patsy.builtins.C([]))


@contextmanager
def explained(formula: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except patsy.PatsyError as error:
        raise ValueError(f"The formula {formula!r} cannot be evaluated: {error.message}") from None


@dataclass(frozen=True)
class Factor:
    """An expression of some `variables`. It has `levels` unless its values are numbers."""

    code: str
    variables: list[str]
    #: What patsy's stateful transforms memorized, such as knots and means.
    transforms: dict[str, Any] = field(default_factory=dict)
    levels: list[Any] | None = None

    @classmethod
    def learn(
        cls, code: str, variables: list[str], data: pd.DataFrame, namespace: Mapping[str, Any]
    ) -> tuple["Factor", Any, Any]:
        """The factor, its values, and the contrast that the formula asks for."""
        with explained(code):
            evaluator, state, passes = _evaluator(code, namespace)
            for number in range(passes):
                evaluator.memorize_chunk(state, number, data)
                evaluator.memorize_finish(state, number)
            value = evaluator.eval(state, data)
        transforms = {key: dict(vars(own)) for key, own in state["transforms"].items()}
        factor = cls(code, variables, transforms, _levels(value))
        return factor, factor._checked(value, data.index), getattr(value, "contrast", None)

    def evaluate(self, data: pd.DataFrame, namespace: Mapping[str, Any]) -> Any:
        """An array of numbers, or a Categorical."""
        with explained(self.code):
            evaluator, state, _ = _evaluator(self.code, namespace)
            for key, transform in state["transforms"].items():
                vars(transform).update(self.transforms[key])
            return self._checked(evaluator.eval(state, data), data.index)

    def _checked(self, value: Any, index: pd.Index) -> Any:
        value = value.data if isinstance(value, _Boxed) else value
        if np.shape(value)[:1] != (len(index),):
            raise ValueError(f"{self.code!r} in the formula does not give a value for each row.")
        if self.levels is not None:
            return categorical(pd.Series(value, name=self.code), self.levels)
        numbers = np.array(value, dtype=float)
        for values in numbers.reshape(len(index), -1).T:
            named = pd.Series(values, index, name=self.code, copy=False)
            refuse(named, ~np.isfinite(values), "is not finite", "Check the transform's domain.")
        return numbers


def _evaluator(
    code: str, namespace: Mapping[str, Any]
) -> tuple[patsy.EvalFactor, dict[str, Any], int]:
    environment = patsy.EvalEnvironment([namespace, vars(patsy.builtins)])
    evaluator, state = patsy.EvalFactor(code), dict[str, Any]()
    return evaluator, state, evaluator.memorize_passes_needed(state, environment)


def _levels(value: Any) -> list[Any] | None:
    boxed = isinstance(value, _Boxed)
    if boxed and value.levels is not None:
        return [plain(level) for level in value.levels]
    if not boxed and np.ndim(value) != 1:
        return None
    values = pd.Series(value.data if boxed else value)
    if types.is_bool_dtype(values) and not isinstance(values.dtype, pd.CategoricalDtype):
        return [False, True]
    if types.is_numeric_dtype(values) and not boxed:
        return None
    return pd.Categorical(values).remove_unused_categories().categories.tolist()


def categorical(values: pd.Series, levels: list[Any]) -> pd.Categorical:
    """The values among the levels of the fit, in their order."""
    codes, distinct = pd.factorize(values)
    refuse(values, codes < 0, "is missing", "Every row needs a level.")
    position = {level: number for number, level in enumerate(levels)}
    for level in distinct:
        if level not in position:
            raise ValueError(
                f"{values.name!r} has no level {plain(level)!r}. {suggestion(level, levels)}"
            )
    codes = np.array([position[level] for level in distinct], np.intp)[codes]
    return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object, tupleize_cols=False))

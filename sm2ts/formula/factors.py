"""The expressions of a formula: learnt from the fitted rows, and evaluated on any."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from pandas.api import types

from sm2ts._messages import plain, suggestion
from sm2ts._typing import Array
from sm2ts.formula.names import as_python_reads
from sm2ts.formula.statistics import ARRAY, checksum, frozen, is_row_wise, repeated
from sm2ts.records.columns import refuse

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
    #: The code with the fitted rows' statistics filled in. None if it comes from an older file.
    frozen: str | None = None
    #: For an expression that needs all the fitted rows, their number and its checksum.
    whole: tuple[int, float | None] | None = None
    #: Whether a row may have no value, as for the time of an onset that never comes.
    may_be_missing: bool = False

    @classmethod
    def learn(
        cls,
        code: str,
        variables: list[str],
        data: pd.DataFrame,
        namespace: Mapping[str, Any],
        headcounts: Array | None,
        may_be_missing: bool = False,
    ) -> tuple["Factor", Any, Any]:
        """The factor, its values, and the contrast that the formula asks for.

        Means, knots and other statistics count each row by its `headcounts`.
        """
        code_alone = code in data.columns
        fixed = code if code_alone else _frozen(code, variables, data, namespace)
        people = data
        with explained(code):
            evaluator, state, passes = _evaluator(fixed, namespace)
            if headcounts is not None and (passes or fixed != code):
                people = repeated(data[variables], headcounts)
                fixed = _frozen(code, variables, people, namespace)
                evaluator, state, passes = _evaluator(fixed, namespace)
            for number in range(passes):
                evaluator.memorize_chunk(state, number, _scope(people))
                evaluator.memorize_finish(state, number)
            value = evaluator.eval(state, _scope(data))
        transforms = {key: dict(vars(learnt)) for key, learnt in state["transforms"].items()}
        factor = cls(
            code, variables, transforms, _levels(value), fixed, may_be_missing=may_be_missing
        )
        values = factor._checked(value, data.index)
        if not code_alone and not is_row_wise(
            lambda rows: factor.evaluate(rows, namespace), data, values
        ):
            factor = replace(factor, whole=(len(data), checksum(values)))
        return factor, values, getattr(value, "contrast", None)

    def evaluate(self, data: pd.DataFrame, namespace: Mapping[str, Any]) -> Any:
        """An array of numbers, or a Categorical."""
        whole = self.whole
        if self.frozen is None and _frozen(self.code, self.variables, data, namespace) == self.code:
            whole = None
        if whole is None or len(data) == whole[0]:
            with explained(self.code):
                evaluator, state, _ = _evaluator(self.frozen or self.code, namespace)
                for key, transform in state["transforms"].items():
                    vars(transform).update(self.transforms[key])
                values = self._checked(evaluator.eval(state, _scope(data)), data.index)
            if whole is None or whole[1] is None or np.isclose(checksum(values), whole[1]):
                return values
        raise ValueError(
            f"{self.code!r} in the formula depends on all the rows at once, so it has no value "
            "for other rows than the fitted ones. Fit with center(), standardize() or fixed cut "
            "points, or make it a column of the data first."
        )

    def labels(self, data: pd.DataFrame, namespace: Mapping[str, Any]) -> pd.Series:
        """The values as they come, for a term of groups; missing if `data` lacks a variable."""
        if any(name not in data.columns for name in self.variables):
            return pd.Series(np.nan, data.index)
        with explained(self.code):
            evaluator, state, _ = _evaluator(self.code, namespace)
            value = evaluator.eval(state, _scope(data))
        return pd.Series(value.data if isinstance(value, _Boxed) else value)

    def _checked(self, value: Any, index: pd.Index) -> Any:
        value = value.data if isinstance(value, _Boxed) else value
        if np.shape(value)[:1] != (len(index),):
            raise ValueError(f"{self.code!r} in the formula does not give a value for each row.")
        if self.levels is not None:
            return categorical(pd.Series(value, name=self.code), self.levels)
        numbers = np.array(value, dtype=float)
        for values in numbers.reshape(len(index), -1).T:
            named = pd.Series(values, index, name=self.code, copy=False)
            is_bad = np.isinf(values) if self.may_be_missing else ~np.isfinite(values)
            refuse(named, is_bad, "is not finite", "Check the transform's domain.")
        return numbers


def _scope(data: pd.DataFrame) -> dict[str, pd.Series]:
    return {
        spelt: values for name, values in data.items() for spelt in (name, as_python_reads(name))
    }


def _frozen(
    code: str, variables: list[str], data: pd.DataFrame, namespace: Mapping[str, Any]
) -> str:
    environment = patsy.EvalEnvironment([_scope(data), namespace, vars(patsy.builtins)])
    with np.errstate(all="ignore"):
        return frozen(
            code, [*variables, *map(as_python_reads, variables)], environment.eval, len(data)
        )


def _evaluator(
    code: str, namespace: Mapping[str, Any]
) -> tuple[patsy.EvalFactor, dict[str, Any], int]:
    environment = patsy.EvalEnvironment([namespace, vars(patsy.builtins), {ARRAY: np.array}])
    evaluator = patsy.EvalFactor(code)
    state = dict[str, Any]()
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
    return pd.Categorical.from_codes(codes, pd.Index(levels, tupleize_cols=False), ordered=True)

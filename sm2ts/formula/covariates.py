"""The terms that a formula learnt, and their columns for new rows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm2ts._typing import Array
from sm2ts.formula.factors import Factor, categorical
from sm2ts.formula.names import Environment
from sm2ts.formula.variables import clock_variable, new_variable
from sm2ts.terms.base import Term
from sm2ts.terms.clocks import Clock, Since
from sm2ts.terms.spline import SplineTerm


class Covariate(NamedTuple):
    """A term, and the expressions that give its arguments."""

    term: Term
    factors: list[Factor]

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors for name in factor.variables))

    @property
    def is_bare(self) -> bool:
        """Whether its first argument is a column, and no expression."""
        return self.factors[0].variables == [self.factors[0].code]

    @property
    def axis_name(self) -> str:
        """What the curves of a `SplineTerm` run along: its covariate, or a time scale."""
        assert isinstance(self.term, SplineTerm)
        return self.term.axis_name(self.factors[0].code)

    @property
    def knot_scale(self) -> str:
        """The scale on which its knots are equally spaced; empty for a term without any."""
        term = self.term
        if not isinstance(term, SplineTerm):
            return ""
        name = self.axis_name
        return term.basis.describe_scale(name, name if term.axis == "x" else "the events")

    def values_behind(self, columns: Array, name: str) -> pd.Series | None:
        """A variable's values, from the term's `columns`; None unless it stands alone in it."""
        if not self.factors or self.factors[0].variables != [name] or self.term.is_frailty:
            return None
        if isinstance(self.term, Since):
            return pd.Series(-columns[:, 0]).where(columns[:, 1] > 0) if self.is_bare else None
        factor = self.factors[0]
        if factor.levels is not None and len(self.factors) == 1:
            of_levels = self.term.columns(categorical(pd.Series(factor.levels), factor.levels))
            distances = [np.abs(columns - row).sum(axis=1) for row in of_levels]
            return pd.Series(pd.Categorical.from_codes(np.argmin(distances, 0), factor.levels))
        if factor.code != name or not (len(self.factors) == 1 or isinstance(self.term, SplineTerm)):
            return None
        at_0, at_1 = self.term.columns(np.arange(2.0))[:, 0]
        return pd.Series((columns[:, 0] - at_0) / (at_1 - at_0))

    def columns(self, values: Mapping[str, Any]) -> Array:
        return self.term.columns(*(values[factor.code] for factor in self.factors))


@dataclass(frozen=True)
class Covariates:
    """The right side of a fitted formula."""

    entries: list[Covariate] = field(default_factory=list)
    environment: Environment = field(default_factory=Environment)
    #: For each variable, its levels, or None if it is a number.
    variables: dict[str, list[Any] | None] = field(default_factory=dict)
    #: A typical value of each variable: the first level, or the median.
    reference: dict[str, Any] = field(default_factory=dict)
    #: As the user wrote it; None for a model of a table.
    formula: str | None = None
    #: The effects that a transition's data could not determine, each with the reason.
    undetermined: dict[str, str] = field(default_factory=dict)

    def with_terms(self, terms: Iterable[Term]) -> "Covariates":
        """With each entry's term replaced, in order."""
        entries = [Covariate(term, entry.factors) for term, entry in zip(terms, self.entries)]
        return replace(self, entries=entries)

    def variables_of(self, kind: type[Term]) -> list[str]:
        """The variables in the terms of one kind."""
        return [
            n for entry in self.entries if isinstance(entry.term, kind) for n in entry.variables
        ]

    def columns(self, rows: pd.DataFrame) -> list[Array]:
        """Each term's columns."""
        if not self.entries:
            return []
        of_clocks = self.variables_of(Clock)
        onsets = self.variables_of(Since)
        variables = {
            name: clock_variable(rows[name], name in onsets)
            if name in of_clocks and levels is None
            else new_variable(rows[name], levels)
            for name, levels in self.variables.items()
        }
        data = pd.DataFrame(variables, rows.index)
        namespace = self.environment.namespace()
        coded = [entry for entry in self.entries if not entry.term.is_frailty]
        factors = {factor.code: factor for entry in coded for factor in entry.factors}
        values = {code: factor.evaluate(data, namespace) for code, factor in factors.items()}
        return [
            entry.columns({f.code: f.labels(rows, namespace) for f in entry.factors})
            if entry.term.is_frailty
            else entry.columns(values)
            for entry in self.entries
        ]

    @property
    def optional(self) -> list[str]:
        """The variables that only name groups."""
        return [n for entry in self.entries for n in entry.variables if n not in self.variables]

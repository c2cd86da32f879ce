"""A formula, from its text to the terms that it makes of the fitted rows."""

import ast
import inspect
import re
from collections.abc import Collection, Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sm2ts import limits
from sm2ts._typing import Array
from sm2ts.formula.coding import linear_terms
from sm2ts.formula.covariates import Covariate, Covariates
from sm2ts.formula.expansion import expanded_terms
from sm2ts.formula.factors import Factor, explained
from sm2ts.formula.names import Environment, as_python_reads, names_in, parsed, resolve
from sm2ts.formula.notation import frailty_calls, refuse_r_operators
from sm2ts.formula.variables import clock_variable, is_time, learn_variable, typical_value
from sm2ts.records.columns import numbers
from sm2ts.records.records import Records
from sm2ts.splines.surfaces import Surface
from sm2ts.terms.base import Term
from sm2ts.terms.clock_bins import FollowUp
from sm2ts.terms.clocks import Clock, Since
from sm2ts.terms.frailty import Frailty
from sm2ts.terms.linear import Linear
from sm2ts.terms.smooth import Smooth
from sm2ts.terms.varying import Varying

#: The sides of the first tilde that is not inside quotes.
_SIDES = re.compile(r"""((?:[^~'"]|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")*)~(.*)""", re.DOTALL)
#: A column or an object of the user's with one of these names keeps its own meaning.
_BUILT_IN = {
    "smooth": Smooth,
    "varying": Varying,
    "frailty": Frailty,
    "clock": Clock,
    "since": Since,
}


class Formula:
    """A parsed formula, before it has seen the rows to be used."""

    def __init__(self, formula: str, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> None:
        if not isinstance(formula, str):
            raise TypeError(f"formula must be text such as 'years ~ sex', not {formula!r}.")
        sides = _SIDES.fullmatch(formula) or re.fullmatch("(.*?)~(.*)", formula)
        left, right = (part.strip() for part in sides.groups()) if sides else ("", "")
        if not (left and right):
            raise ValueError(
                f"formula must read 'time ~ covariates' or 'time ~ 1'; got {formula!r}."
            )
        self.text = formula
        self.left = left
        self.right = right
        self._frame = frame
        self._namespace = namespace
        self.variables: dict[str, pd.Series] = {}
        self._objects: dict[str, Any] = {}
        #: For each expression of the data, the variables in it.
        self._uses: dict[str, list[str]] = {}
        #: The products of expressions, and the calls of `Term` classes with their arguments.
        self._products: list[tuple[str, ...]] = []
        self._calls: dict[str, tuple[type[Term], list[Any], dict[str, Any]]] = {}
        with explained(formula):
            terms = [] if right == "1" else expanded_terms(right)
        for codes in (tuple(factor.code for factor in term.factors) for term in terms):
            for code in codes:
                refuse_r_operators(code, frame)
                _refuse_huge_bases(code)
            if not any(map(self._read_call, codes)):
                self._products += [tuple(map(self._expression, codes))] if codes else []
            elif len(codes) > 1:
                raise ValueError(f"{':'.join(codes)!r}: such a term cannot be in an interaction.")

    def _expression(self, code: str) -> str:
        variables, objects = resolve(code, self._frame, self._namespace)
        if not variables:
            raise ValueError(f"{code!r} in the formula uses no column of the data.")
        self.variables |= variables
        self._objects |= objects
        self._uses[code] = list(variables)
        return code

    def _read_call(self, code: str) -> bool:
        """Whether the code calls a `Term`. If so, the call is kept."""
        name = code.partition("(")[0]
        kind = self._namespace.get(name)
        if not callable(kind):
            kind = _BUILT_IN.get(name) if name != code else None
        if name == code and name in self._frame.columns:
            return False
        if not (isinstance(kind, type) and issubclass(kind, Term)):
            return False
        for each in frailty_calls(code, self._frame) if kind is Frailty else [code]:
            self._add_call(kind, each)
        return True

    def _add_call(self, kind: type[Term], code: str) -> None:
        """Arguments from the data are kept as `Factor`s, and the others are evaluated."""
        call = parsed(code)
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            name = code.partition("(")[0]
            raise ValueError(f"{code!r} must stand alone in the formula, as {name}(column).")

        def argument(node: ast.expr) -> Any:
            text = ast.unparse(node)
            variables, objects = resolve(text, self._frame, self._namespace)
            if variables and kind.is_frailty:
                self.variables |= variables
                self._objects |= objects
                return Factor(text, list(variables))
            if variables:
                return Factor(self._expression(text), list(variables))
            return patsy.EvalEnvironment([objects]).eval(text)

        options = {str(keyword.arg): argument(keyword.value) for keyword in call.keywords}
        self._calls[code] = kind, [argument(node) for node in call.args], options

    def arguments_of(self, kind: type[Term]) -> list[Factor]:
        """The arguments from the data, in the calls of one kind of term."""
        return [
            argument
            for called, arguments, options in self._calls.values()
            for argument in (*arguments, *options.values())
            if issubclass(called, kind) and isinstance(argument, Factor)
        ]

    def variables_of(self, kind: type[Term]) -> set[str]:
        return {name for argument in self.arguments_of(kind) for name in argument.variables}

    @property
    def variables_beside_onsets(self) -> set[str]:
        """The variables that occur anywhere but in `since`."""
        rest = self.without([code for code, call in self._calls.items() if call[0] is Since])
        return {name for names in rest._uses.values() for name in names}  # noqa: SLF001

    def smooths(self, variable: str) -> bool:
        """Whether it has a `smooth` of this variable alone."""
        for kind, arguments, options in self._calls.values():
            factors = [a for a in (*arguments, *options.values()) if isinstance(a, Factor)]
            if kind is Smooth and [factor.variables for factor in factors] == [[variable]]:
                return True
        return False

    def transforms(self, variable: str) -> bool:
        """Whether this variable is in an expression, such as ``I(age > 70)``."""
        bare = (variable, f"Q({variable!r})", f'Q("{variable}")')
        return any(variable in names and code not in bare for code, names in self._uses.items())

    def without(self, effects: Collection[str]) -> "Formula":
        """Without the terms and the factors of these names, and the products that have them."""
        products = [codes for codes in self._products if set(codes).isdisjoint(effects)]
        calls = {code: call for code, call in self._calls.items() if code not in effects}
        used = {code for codes in products for code in codes}
        for _, arguments, options in calls.values():
            used |= {a.code for a in (*arguments, *options.values()) if isinstance(a, Factor)}
        uses = {code: names for code, names in self._uses.items() if code in used}
        other = copy(self)
        vars(other).update(_products=products, _calls=calls, _uses=uses)
        return other

    def time(self) -> pd.Series:
        """The left side, as Python would evaluate it."""
        if self.left in self._frame.columns:
            return self._frame[self.left]
        variables, objects = resolve(self.left, self._frame, self._namespace)
        if len(variables) == 1 and self.left in (f"Q({name!r})" for name in variables):
            return next(iter(variables.values()))
        scope = {
            n: pd.Series(numbers(v, allow_missing=True), v.index) for n, v in variables.items()
        }
        scope |= {as_python_reads(name): values for name, values in scope.items()}
        environment = patsy.EvalEnvironment([scope, objects, {"Q": scope.get, "I": lambda x: x}])
        with np.errstate(all="ignore"):
            return pd.Series(environment.eval(self.left), self._frame.index, name=self.left)

    def build(
        self,
        variables: Mapping[str, pd.Series],
        records: Records,
        surface: Surface,
        held: Collection[str],
        drop_cols: Collection[str],
    ) -> tuple[Covariates, list[Array]]:
        """Learn levels, transforms and terms from the records; give each term's columns.

        `variables` has a row for each record. The surface holds the main effects of the variables
        that are `held`.
        """
        if not (self._products or self._calls):
            return Covariates(formula=self.text), []
        index = next(iter(variables.values())).index
        coded_names = dict.fromkeys(name for names in self._uses.values() for name in names)
        onsets = self.variables_of(Since)
        times = {name for name in self.variables_of(Clock) if is_time(variables[name])}
        learnt = {
            name: clock_variable(variables[name], name in onsets)
            if name in times
            else learn_variable(variables[name])
            for name in coded_names
        }
        data = pd.DataFrame(learnt, index, copy=False)
        factors = {}
        values = {}
        contrasts = {}
        of_onsets = {argument.code for argument in self.arguments_of(Since)}
        for code, names in self._uses.items():
            factors[code], values[code], contrasts[code] = Factor.learn(
                code, names, data, self._objects, records.headcounts, code in of_onsets
            )
        plain = [code for name in held for code in (name, f"Q({name!r})", f'Q("{name}")')]
        linear = linear_terms(self._products, values, contrasts, plain, records.n_repeated)
        entries = [
            Covariate(kept, [factors[code] for code in codes])
            for codes, term in linear.items()
            if (kept := term.without(drop_cols)).size
        ]
        columns = [entry.columns(values) for entry in _within_limits(entries, len(data))]
        for label, (kind, arguments, options) in self._calls.items():
            call = _bound(kind, label, surface, arguments, options, records)
            used = [a for a in (*call.args, *call.kwargs.values()) if isinstance(a, Factor)]
            known = values
            if kind.is_frailty:
                rows = pd.DataFrame(
                    {n: variables[n] for a in used for n in a.variables}, copy=False
                )
                known = {a.code: a.labels(rows, self._objects) for a in used}
            else:
                used = [factors[a.code] for a in used]
            term = kind.learn(
                *(known[a.code] if isinstance(a, Factor) else a for a in call.args),
                **{
                    k: known[a.code] if isinstance(a, Factor) else a for k, a in call.kwargs.items()
                },
            )
            entries.append(Covariate(term, used))
            columns.append(_within_limits(entries, len(data))[-1].columns(known))
        # The solver eliminates the largest frailty first, if it comes last.
        order = np.argsort([e.term.size * e.term.is_frailty for e in entries], kind="stable")
        coded = {name for f in factors.values() if f.levels for name in f.variables}
        typical = {
            name: (None, np.nan)  # never
            if name in onsets & times
            else typical_value(column, name in coded, records.headcounts)
            for name, column in data.items()
        }
        covariates = Covariates(
            entries=[entries[j] for j in order],
            environment=Environment.of(self._objects),
            variables={name: levels for name, (levels, _) in typical.items()},
            reference={name: value for name, (_, value) in typical.items()},
            formula=self.text,
        )
        return covariates, [columns[j] for j in order]


def _bound(
    kind: type[Term],
    label: str,
    surface: Surface,
    arguments: list[Any],
    options: dict[str, Any],
    records: Records,
) -> inspect.BoundArguments:
    """The formula's call of a term, matched to the parameters of its `learn`."""
    signature = inspect.signature(kind.learn)
    supplied: dict[str, Any] = {}
    if "headcounts" in signature.parameters:
        supplied["headcounts"] = records.headcounts
    if "follow_up" in signature.parameters:
        supplied["follow_up"] = follow_up_of(records, surface.s.high)
    try:
        return signature.bind(label, surface, *arguments, **options, **supplied)
    except TypeError as error:
        raise TypeError(f"{label} in the formula: {error}.") from None


def follow_up_of(records: Records, end: float) -> FollowUp:
    """The records' spells, up to the `end` of the splines."""
    start = np.minimum(records.entry_or_zero, end)
    has_event = (records.cause >= 0) & (records.exit <= end * (1 + 1e-9))
    return FollowUp(start, np.minimum(records.exit, end), records.weight_or_one, has_event)


def _refuse_huge_bases(code: str) -> None:
    """patsy's splines, such as ``bs(x, df=)``, are built before their columns can be counted."""
    for node in ast.walk(parsed(code)):
        match node:
            case ast.keyword(arg="df", value=value) if not names_in(ast.unparse(value)):
                df = patsy.EvalEnvironment([]).eval(ast.unparse(value))
                if isinstance(df, int):
                    limits.require("MAX_COEFFICIENTS", df, f"the columns of {code!r}", "Lower df.")


def _within_limits(entries: list[Covariate], n_rows: int) -> list[Covariate]:
    terms = [entry.term for entry in entries]
    remedy = "Is a covariate an identifier? Merge levels, or sum equal records with weights=."
    largest = max([0, *(term.size for term in terms if term.is_frailty)])
    width = sum(term.size for term in terms) - largest
    limits.require("MAX_COEFFICIENTS", width, "the columns of the formula", remedy)
    dense = sum(t.size for t in terms if not (t.is_frailty or (isinstance(t, Linear) and t.levels)))
    limits.require("MAX_COVARIATE_VALUES", dense * n_rows, "the covariates' values", remedy)
    return entries

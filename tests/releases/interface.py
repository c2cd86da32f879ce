"""The public names, arguments and flags of the installed sm2ts, as lines of text.

``python -m tests.releases.interface`` writes them to this folder, under the version's number.

A line is a name, with its arguments if it is called. One that ends in "=" is optional, and those
after "*" go by keyword alone. The flags of a command are written in the same way.
"""

import argparse
import inspect
import re
import sys
import warnings
from pathlib import Path
from unittest import mock

import sm2ts
from sm2ts.cli import main

FOLDER = Path(__file__).parent
#: The special methods that a program uses through Python's syntax.
PROTOCOLS = ("__getitem__", "__iter__", "__len__", "__contains__", "__add__", "__radd__")


def interface():
    """For each public name its arguments, or None if it is not called."""
    found = {}
    for name in sm2ts.__all__:
        found |= _described(name, getattr(sm2ts, name))
    for example in _examples():
        kind = type(example).__name__
        found |= {f"{kind}.{name}": None for name in _own_attributes(example)}
    return dict(sorted((found | _commands()).items()))


def _described(name, value):
    if inspect.ismodule(value):
        members = {each: getattr(value, each) for each in value.__all__}
    elif inspect.isclass(value):
        members = {each: getattr(value, each, None) for each in _own_members(value)}
    else:
        members = {}
    found = {name: arguments_of(value)}
    for member, each in members.items():
        found[f"{name}.{member}"] = arguments_of(each)
    return found


def _own_members(kind):
    """The public names that sm2ts gives a class. Those of statsmodels are not ours to keep."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("sm2ts")]
    names = {name for base in ours for name in vars(base)}
    return [name for name in names if not name.startswith("_") or name in PROTOCOLS]


def _own_attributes(example):
    """Likewise for an instance. On a subclass of statsmodels', the two cannot be told apart."""
    if any(base.__module__.startswith("statsmodels") for base in type(example).__mro__):
        return []
    return [name for name in vars(example) if not name.startswith("_")]


def arguments_of(value):
    function = value.__init__ if inspect.isclass(value) else value
    if not (inspect.isfunction(function) or inspect.ismethod(function)):
        return None
    positional = []
    keywords = []
    for parameter in inspect.signature(function).parameters.values():
        is_optional = parameter.default is not parameter.empty
        if parameter.kind is parameter.VAR_KEYWORD:
            keywords += [f"{name}=" for name in _unpacked(function, parameter)]
        elif parameter.kind is parameter.KEYWORD_ONLY:
            keywords.append(parameter.name + "=" * is_optional)
        elif parameter.kind is parameter.VAR_POSITIONAL:
            positional.append("...")
        elif parameter.name != "self":
            positional.append(parameter.name + "=" * is_optional)
    return positional + ["*"] * bool(keywords) + sorted(set(keywords))


def _unpacked(function, parameter):
    """The keywords of ``**options: Unpack[Options]``; "..." if it takes any."""
    annotated = re.fullmatch(r"Unpack\[(\w+)\]", str(parameter.annotation))
    if annotated is None:
        return ["..."]
    module = sys.modules[inspect.unwrap(function).__module__]
    return list(getattr(module, annotated[1]).__annotations__)


def _examples():
    """An instance of each class that has no base in statsmodels, if this release has the class."""
    data = sm2ts.datasets.load_mgus2()
    model = sm2ts.CompetingRisks.from_formula("years ~ sex", data, "cause", "age", n_splines=5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = model.fit(rho=(10, 10))
        yield from (model, model.table, results, results.bootstrap(2))
        if hasattr(sm2ts, "LifeTable"):
            yield sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), rate="rate", by="sex")
        if hasattr(sm2ts, "MultiState"):
            states = {"dead": ("years_to_death", "died")}
            model = sm2ts.MultiState.from_formula("~ 1", data, "age", states, n_splines=5)
            fitted = model.fit(rho=(10, 10))
            yield from (model, fitted, fitted.bootstrap(2), sm2ts.pool([results, results]))
            if hasattr(sm2ts, "MultiStatePooledResults"):
                yield sm2ts.pool([fitted, fitted])


class _ParserFound(Exception):
    pass


def _commands():
    def stop(parser, *arguments):
        raise _ParserFound(parser)

    with mock.patch.object(argparse.ArgumentParser, "parse_args", stop):
        try:
            main([])
        except _ParserFound as found:
            (parser,) = found.args
    parsers = {"sm2ts": parser}
    for action in parser._actions:
        if isinstance(action.choices, dict):
            parsers |= {f"sm2ts {name}": each for name, each in action.choices.items()}
    return {name: _flags(each) for name, each in parsers.items()}


def _flags(parser):
    """A flag's choices follow it, as in "--clock:reset="."""
    positional = [action.metavar for action in parser._actions if not action.option_strings]
    flags = [
        name + choice + "=" * (not action.required)
        for action in parser._actions
        for name in action.option_strings
        for choice in ["", *(f":{each}" for each in action.choices or ())]
    ]
    return [*positional, "*", *sorted(flags)]


def as_text(names):
    lines = (n if each is None else f"{n}({', '.join(each)})" for n, each in names.items())
    return "\n".join(lines) + "\n"


def from_text(text):
    names = {}
    for line in text.splitlines():
        name, bracket, arguments = line.removesuffix(")").partition("(")
        names[name] = list(filter(None, arguments.split(", "))) if bracket else None
    return names


if __name__ == "__main__":
    (FOLDER / f"{sm2ts.__version__}.txt").write_text(as_text(interface()), encoding="utf-8")

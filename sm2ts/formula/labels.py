"""Plain words for the columns of a formula: "grade: 3" for patsy's "C(grade)[T.3]"."""

import ast
import re
from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from sm2ts.formula.covariates import Covariate, Covariates
from sm2ts.terms.linear import Linear


class HazardRatios(NamedTuple):
    """One hazard's table of ratios, which is indexed by the columns of its plain terms."""

    name: str
    covariates: Covariates
    table: pd.DataFrame


class EffectLabel(NamedTuple):
    """The words for a column, or for a factor's reference level, which has none."""

    text: str
    column: str | None


def plain_name(code: str) -> str:
    """An expression without the calls that only tell patsy how to read it."""
    with suppress(SyntaxError):
        call = ast.parse(code, mode="eval").body
        if (
            isinstance(call, ast.Call)
            and getattr(call.func, "id", None) in ("C", "I")
            and call.args
        ):
            code = ast.get_source_segment(code, call.args[0]) or code
    return re.sub(r"""\bQ\((['"])(.*?)\1\)""", r"\2", re.sub(r"\bnp\.", "", code))


def effect_labels(covariates: Covariates) -> list[EffectLabel]:
    """A label for each column of the plain terms, and for each reference level in its place."""
    labels = []
    for entry in covariates.entries:
        if not entry.term.smoothed:
            of_columns = [EffectLabel(_in_words(entry, name), name) for name in entry.term.names]
            reference = _reference(entry)
            if reference is not None:
                factor = entry.factors[0]
                text = f"{plain_name(factor.code)}: {(factor.levels or [])[reference]}"
                of_columns.insert(reference, EffectLabel(text, None))
            labels += of_columns
    return labels


def _in_words(entry: Covariate, heading: str) -> str:
    """A heading joins its factors by colons, each with any level in brackets."""
    words = {":": " \u00d7 "}
    for factor in entry.factors:
        name = plain_name(factor.code)
        words[factor.code] = name
        for level in factor.levels or ():
            words[f"{factor.code}[{level}]"] = f"{name}: {level}"
            words[f"{factor.code}[T.{level}]"] = f"{name}: {level}"
    longest_first = "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
    return re.sub(longest_first, lambda match: words[match[0]], heading)


def _reference(entry: Covariate) -> int | None:
    """For the main effect of a factor, the position of the level that the others are against."""
    term = entry.term
    if not isinstance(term, Linear) or len(entry.factors) > 1:
        return None
    contrasts = term.codings[0][0]
    if contrasts is None or contrasts.any(axis=1).all():
        return None
    return int(contrasts.any(axis=1).argmin())

"""The words for the sexes, in which a life table and the records seldom agree."""

import re
from typing import Any

import pandas as pd

from sm2ts._messages import plain

_WORDS = {
    "female": "female females woman women weiblich weibliches frauen femmes femmine mujeres",
    "male": "male males man men männlich männliches männer hommes maschi hombres",
}
_SEX_OF_WORD = {word: sex for sex, words in _WORDS.items() for word in words.split()}
_SEX_OF_LETTER = {"f": "female", "m": "male"}
_TOGETHER = re.compile(r"t|totals?|both( sexes)?|all( sexes| persons)?|persons|unisex|insgesamt")
#: A longer list of labels is not one of sexes.
_MOST_LABELS = 6


def sex_of(label: Any) -> str | None:
    """The sex that a label names: "female", "male", or None."""
    text = str(label).strip().casefold()
    return _SEX_OF_WORD.get(text) or _SEX_OF_LETTER.get(text)


def _sexes_in(text: str) -> set[str]:
    """The sexes that a title or a heading mentions in full words."""
    words = re.findall(r"[^\W\d_]+", text.casefold())
    return {_SEX_OF_WORD[word] for word in words if word in _SEX_OF_WORD}


def one_sex_in(text: Any) -> str | None:
    """The sex that a label is, or that a text mentions alone."""
    sexes = _sexes_in(str(text))
    return sex_of(text) or (sexes.pop() if len(sexes) == 1 else None)


def is_both_sexes(label: Any) -> bool:
    text = str(label).strip().casefold()
    return bool(_TOGETHER.fullmatch(text)) or len(_sexes_in(text)) == 2


def sexes_of_column(values: pd.Series) -> set[str]:
    """The sexes among a column's labels, if those are mostly sexes."""
    if values.dtype.kind in "biufmM" or values.iloc[:1000].astype(str).nunique() > _MOST_LABELS:
        return set()
    labels = values.dropna().astype(str).unique()
    found = [sex for sex in map(sex_of, labels) if sex is not None]
    return set(found) if 2 * len(found) >= len(labels) else set()


def spelt_alike(label: Any) -> Any:
    """Labels match whatever their case, and "F" is "female". Codes match only themselves."""
    if not isinstance(label, str):
        return plain(label)
    return sex_of(label) or label.strip().casefold()

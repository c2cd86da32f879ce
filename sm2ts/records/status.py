"""From a status column to causes."""

import difflib
import itertools
import numbers
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import counted, listing, plain, suggestion, warn
from sm2ts._typing import Array, Label
from sm2ts.records.columns import refuse

MOST_LABELS = 100
DEFAULT_CENSORED = (0, "censored")
_LIKE_CENSORING = re.compile(r"alive|living|cens|^lost|^none$|^no$|no event|event.free")


def _tidy(label: Any) -> Label:
    """Booleans and whole numbers as integers, and text without stray spaces."""
    label = plain(label)
    if isinstance(label, numbers.Real) and float(label).is_integer():
        return int(label)  # type: ignore[call-overload]
    return " ".join(label.split()) if isinstance(label, str) else label


def label_key(label: Any) -> str:
    """What labels that mean the same have in common."""
    text = str(_tidy(label)).casefold()
    return {"false": "0", "true": "1"}.get(text, text)


def has_label(values: pd.Series, *labels: Label) -> Array:
    """Which values are one of the labels, however they are spelt."""
    keys = set(map(label_key, labels))
    codes, distinct = pd.factorize(values)
    return np.array([label_key(label) in keys for label in distinct] + [False])[codes]


def in_order(labels: Iterable[Label]) -> list[Label]:
    return sorted(labels, key=lambda label: (isinstance(label, str), label))


def _censoring_labels(censored: Any) -> list[Any]:
    if censored is None:
        return list(DEFAULT_CENSORED)
    return list(censored) if isinstance(censored, list | tuple | set) else [censored]


def spellings(tally: Counter[Any]) -> dict[str, Label]:
    """For each key, the commonest way that it is written."""
    ranked = sorted(tally, key=lambda label: (tally[label], str(label)))
    return {label_key(label): _tidy(label) for label in ranked}


def commonest_spellings(tally: Counter[Any], causes: Iterable[Label]) -> list[Label]:
    """The status that most rows of each cause have; and then that of the censored, if any are."""
    keys = [label_key(cause) for cause in causes]
    ranked = sorted(tally, key=lambda label: (-tally[label], str(label)))
    of_causes = [next(label for label in ranked if label_key(label) == key) for key in keys]
    return of_causes + [label for label in ranked if label_key(label) not in keys][:1]


def read_status(values: pd.Series, censored: Any) -> tuple[Array, list[Label], Counter[Any]]:
    """Each row's cause (-1 if censored), the causes, and how often each label occurs."""
    codes, uniques = pd.factorize(values)
    labels = [plain(label) for label in uniques]
    if len(labels) > MOST_LABELS:
        raise ValueError(
            f"status {values.name!r} has {len(labels):,} different values; at most "
            f"{MOST_LABELS} are taken for causes. Is it the right column?"
        )
    invalid = np.array([not isinstance(_tidy(x), int | str) or _tidy(x) == "" for x in labels])
    if invalid.any():
        refuse(values, invalid[codes], "is no status", "Use whole numbers, booleans or labels.")
    tally = Counter(dict(zip(labels, np.bincount(codes).tolist())))
    names = spellings(tally)
    censoring = {label_key(label) for label in _censoring_labels(censored)}
    causes = in_order(name for key, name in names.items() if key not in censoring)
    position = {label_key(cause): i for i, cause in enumerate(causes)}
    lookup = np.array([position.get(label_key(label), -1) for label in labels], dtype=np.int8)
    return lookup.take(codes), causes, tally


def _warn_if_misspelt(name: Any, counts: dict[Label, int]) -> None:
    """Warn of a rare label that is nearly a common one, since it would be a cause of its own."""
    for (rare, few), (common, many) in itertools.permutations(counts.items(), 2):
        if not (isinstance(rare, str) and isinstance(common, str) and few <= many):
            continue
        first, second = (re.sub(r"[^\w+<>-]|_", "", label.casefold()) for label in (rare, common))
        same_numbers = re.findall(r"\d+", rare) == re.findall(r"\d+", common)
        alike = difflib.SequenceMatcher(None, first, second).ratio() >= 0.8 and 20 * few <= many
        if same_numbers and (first == second or (alike and few <= 3)):
            warn(
                f"status {name!r} has {rare!r} in {counted(few, 'row')} beside {common!r} in "
                f"{many:,}. They count as different: recode them if they are one.",
                ValueWarning,
            )


def check_status(name: Any, tally: Counter[Any], censored: Any) -> None:
    """Judge the labels of all the records together."""
    names = spellings(tally)
    for key, label in names.items():
        variants = [variant for variant in tally if label_key(variant) == key]
        if len(variants) > 1:
            warn(
                f"status {name!r} has the labels {listing(variants)}, which differ only in case "
                f"or spaces. All are read as {label!r}.",
                ValueWarning,
            )
    _warn_if_misspelt(
        name,
        {
            label: sum(n for v, n in tally.items() if label_key(v) == key)
            for key, label in names.items()
        },
    )
    wanted = _censoring_labels(censored)
    censoring = {label_key(label) for label in wanted}
    causes = in_order(label for key, label in names.items() if key not in censoring)
    if censored is not None:
        codes = all(isinstance(label, int) for label in names.values())
        for label in wanted:
            if label_key(label) not in names and not (codes and label_key(label) == "0"):
                raise ValueError(
                    f"censored={label!r} does not occur in status {name!r}. "
                    f"{suggestion(label, names.values())} If nobody is censored, pass censored=[]."
                )
        return
    suspects = [cause for cause in causes if _LIKE_CENSORING.search(label_key(cause))]
    if suspects:
        raise ValueError(
            f"status {name!r} has the label {suspects[0]!r}, which would count as an event. "
            f"Say which labels mean censoring, as in censored={suspects[0]!r}."
        )
    if len(causes) == len(names) > 1:
        hint = "In R's 1/2 coding 1 is censored: if so here, pass censored=1. " * (causes == [1, 2])
        warn(
            f"status {name!r} has no censoring value (0, False or 'censored'), so "
            f"{listing(causes)} all count as events. {hint}Name the value with censored=, or "
            "pass censored=[] if nobody is censored.",
            ValueWarning,
        )

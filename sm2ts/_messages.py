"""The wording that errors and warnings share."""

import contextlib
import difflib
import inspect
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

#: The package, and the module whose decorators wrap some of its functions.
_INSIDE = (str(Path(__file__).parent) + os.sep, contextlib.__file__)


class MisfitWarning(UserWarning):
    """A fit's expected events clearly depart from the observed ones.

    An ungrouping also gives it if it oscillates, or if the counts leave its rates undetermined.

    Examples
    --------
    Four splines that are evenly spread over `s` cannot follow the early deaths of this cohort.

    >>> import warnings
    >>> import sm2ts
    >>> data = sm2ts.datasets.load_mgus2()
    >>> stiff = {"n_splines": 4, "stretch": None}
    >>> model = sm2ts.CompetingRisks.from_formula("years ~ 1", data, "cause", "age", **stiff)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     results = model.fit()
    >>> caught[0].category is sm2ts.MisfitWarning
    True
    """


def user_frame() -> tuple[FrameType | None, int]:
    """The nearest calling frame outside this package, and its stack level from the caller."""
    frame = inspect.currentframe()
    level = 0
    while frame is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame = frame.f_back
        level = level + 1
    return frame, level


_SUBJECT = ContextVar("subject", default="")


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the user's line, however deep it arises."""
    warnings.warn(_SUBJECT.get() + message, category, stacklevel=user_frame()[1])


@contextlib.contextmanager
def concerning(subject: str) -> Iterator[None]:
    """Open every warning and ValueError with the part of a model that it is about."""
    token = _SUBJECT.set(f"{subject}: ")
    try:
        yield
    except ValueError as error:
        error.args = (f"{subject}: {error}",)
        raise
    finally:
        _SUBJECT.reset(token)


#: Work that does not ask for a progress bar gets one after this many seconds.
_PATIENCE = 2.0


def progress(doing: str, total: int | None = None, show: bool | None = None, **style: Any) -> Any:
    """A tqdm bar if `show`; by default in a terminal or a notebook, once the work proves long."""
    from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = watched if show is None else show
    return tqdm(
        desc=doing,
        total=total,
        disable=not shown,
        leave=False,
        delay=0 if show else _PATIENCE,
        **style,
    )


def plain(value: Any) -> Any:
    """A NumPy scalar as the Python value that it holds."""
    return value.item() if isinstance(value, np.generic) else value


def listing(values: Iterable[Any], most: int = 8) -> str:
    """The first few values, quoted."""
    values = list(values)
    text = ", ".join(repr(plain(value)) for value in values[:most])
    return text + (f" and {len(values) - most:,} more" if len(values) > most else "")


def located(index: Any) -> str:
    """Where the first few rows are: by line, if a reader numbered them, and else by label."""
    where = {"line": "on line", "row": "in row"}.get(index.name, "at index")
    return f"{where} {listing(index[:5])}"


def counted(count: float, noun: str) -> str:
    """'1 row', '1,200 rows'."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def amount(value: float) -> str:
    """A count or a sum, which weights can make fractional."""
    if float(value).is_integer():
        return f"{value:,.0f}"
    return f"{value:,.6g}" if value < 1e4 else f"{value:,.1f}"


def rounded_up(value: float, size: float) -> float:
    """A value to advise: rounded up at the second digit of a positive `size`."""
    step = 10.0 ** (np.floor(np.log10(size)) - 1)
    return float(np.ceil(value / step) * step)


def suggestion(name: Any, known: Iterable[Any]) -> str:
    """A sentence with the known names nearest to a misspelt one, or else with all of them."""
    folded = {str(option).strip().casefold(): option for option in known}
    near = difflib.get_close_matches(str(name).strip().casefold(), folded, n=3)
    if near:
        return f"Did you mean {' or '.join(repr(plain(folded[key])) for key in near)}?"
    return f"Choose from {listing(folded.values(), 15)}." if folded else "There are none."


def check_keywords(
    given: Iterable[str], known: Collection[str], advice: Mapping[str, str] | None = None
) -> None:
    """Refuse an unknown keyword, with any `advice` for it or else the nearest known ones."""
    for name in given:
        if name not in known:
            remedy = (advice or {}).get(name) or suggestion(name, sorted(known))
            raise TypeError(f"There is no keyword {name!r}. {remedy}")


def one_of(name: str, value: Any, options: Sequence[str]) -> str:
    """The option that an argument names, whatever its case."""
    for option in options:
        if isinstance(value, str) and value.casefold() == option.casefold():
            return option
    raise ValueError(f"{name} must be one of {listing(options, 12)}, not {value!r}.")


def whole_number(name: str, value: Any, least: int) -> int:
    """An argument as an integer of at least `least`."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def as_list(value: Any) -> list[Any]:
    """An argument that is one name, several in any container, or None."""
    if value is None:
        return []
    return [value] if isinstance(value, str) or not np.iterable(value) else list(map(plain, value))


def per_axis(name: str, value: Any, n_axes: int = 2) -> tuple[Any, ...]:
    """A setting for each axis, from one value for all or a value for each."""
    if isinstance(value, str) or not np.iterable(value):
        return (value,) * n_axes
    values = tuple(value)
    if len(values) != n_axes:
        raise ValueError(f"{name} takes one value, or one for each of {n_axes} axes; got {value}.")
    return values


def check_alpha(alpha: float) -> None:
    """Refuse a significance level outside (0, 1)."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1 (0.05 for 95% intervals), not {alpha}.")

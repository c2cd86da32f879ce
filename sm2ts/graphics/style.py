"""The colours of a picture, and the unit of its rates: the user's, or else the defaults."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import is_color_like

from sm2ts._messages import check_keywords, counted, listing, suggestion

#: Okabe and Ito's colours, which stay apart for colour-blind readers.
CATEGORIES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
SEQUENTIAL = "viridis"
DIVERGING = "RdBu_r"
#: The part of the default colour map that is dark enough for lines.
_DARK_PART = (0, 0.76)


@dataclass(frozen=True)
class Style:
    """The user's keywords of these names."""

    colors: Any = None
    cmap: Any = None
    per: float = 1.0

    @classmethod
    def of(cls, keywords: Mapping[str, Any], known: Sequence[str] = ("colors", "cmap")) -> "Style":
        check_keywords(keywords, known)
        return cls(**keywords)

    def __post_init__(self) -> None:
        if not isinstance(self.per, numbers.Real) or not 0 < float(self.per) < np.inf:
            raise ValueError(f"per must be a positive number, such as 1000; got {self.per!r}.")

    def colour_map(self, default: str = SEQUENTIAL) -> Any:
        return plt.get_cmap(default if self.cmap is None else self.cmap)

    @property
    def colour(self) -> Any:
        """The colour of a picture that needs only one."""
        return self.palette([""])[0]

    def palette(self, labels: Sequence[Any], ordered: bool = False) -> list[Any]:
        """A colour for each of some curves. `ordered` ones run along a colour map."""
        defaults = self._defaults(len(labels), ordered)
        if self.colors is None:
            return defaults
        if isinstance(self.colors, Mapping):
            for key in self.colors:
                if key not in labels:
                    raise ValueError(f"colors: there is no {key!r}. {suggestion(key, labels)}")
            chosen = [self.colors.get(label, default) for label, default in zip(labels, defaults)]
        elif is_color_like(self.colors) or isinstance(self.colors, str):
            chosen = [self.colors] * len(labels)
        else:
            chosen = list(self.colors)
        if len(chosen) < len(labels):
            raise ValueError(
                f"colors has {counted(len(chosen), 'colour')}, but the picture needs one for each "
                f"of {listing(labels)}."
            )
        unknown = [colour for colour in chosen if not is_color_like(colour)]
        if unknown:
            raise ValueError(f"colors: matplotlib knows no colour {listing(unknown)}.")
        return chosen[: len(labels)]

    def _defaults(self, count: int, ordered: bool) -> list[Any]:
        if self.cmap is None and (count == 1 or (not ordered and count <= len(CATEGORIES))):
            return list(CATEGORIES[:count])
        colour_map = self.colour_map()
        if count <= colour_map.N <= 20:  # a list of distinct colours, such as "tab10"
            return list(colour_map(np.arange(count)))
        if self.cmap is None:
            return list(colour_map(np.linspace(*_DARK_PART, count)))
        # Either end of the user's map may be white.
        return list(colour_map(np.linspace(0, 1, count + 2)[1:-1]))

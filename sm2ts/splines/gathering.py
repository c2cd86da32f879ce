"""A smooth scale that opens out where the data are dense, so that equal knots on it gather there.

    scale(x) = (1 - e) mean_k step((x - centre_k) / width_k)  +  e x / range

The centres are quantiles of the data, so the first part is a smooth version of their distribution
function. The second part, with the share e, leaves some knots for where there are no data.
"""

from dataclasses import dataclass

import numpy as np

from sm2ts._typing import Array

#: The shares of the data below the centres. They crowd towards 0 and 1, as a share's standard
#: error shrinks there.
SHARES = (1 - np.cos(np.pi * (np.arange(12) + 0.5) / 12)) / 2
#: A step is this many times as wide as the next centre is far, so that the steps blend.
_OVERLAP = 2.0
#: The share e.
_EVEN_SHARE = 0.3


@dataclass(frozen=True)
class Gathering:
    """The steps of such a scale."""

    centres: tuple[float, ...]
    widths: tuple[float, ...]

    @classmethod
    def around(cls, quantiles: Array, resolution: Array | float) -> "Gathering":
        """`quantiles` are at the `SHARES`. They count as no closer than the data's `resolution`."""
        gaps = np.pad(np.diff(quantiles), 1, constant_values=np.inf)
        to_nearest = np.minimum(gaps[:-1], gaps[1:])
        widths = _OVERLAP * np.maximum(to_nearest, resolution)
        return cls(tuple(quantiles.tolist()), tuple(widths.tolist()))

    def __call__(self, x: Array, extent: float) -> Array:
        """The scale at `x`, whose range has this `extent`."""
        steps = np.zeros(np.shape(x))
        for centre, width in zip(self.centres, self.widths):
            distance = x - centre
            steps += distance / np.sqrt(distance**2 + width**2) / 2
        return (1 - _EVEN_SHARE) * steps / len(self.centres) + _EVEN_SHARE * x / extent

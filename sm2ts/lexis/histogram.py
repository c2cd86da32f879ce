"""A fine histogram of very many continuous values, which serves to choose bins without a sort.

Positive floats are in the order of their bits, read as integers. So the leading bits number cells
whose width is a fixed share of the value: a sharp start keeps its detail. Both tails stay exact,
since they set the range and show the outliers.
"""

import numpy as np

from sm2ts._typing import Array
from sm2ts.records.precision import resolution

_SAMPLE = 20_000
#: Each tail reaches to this distinct value of the sample, counted from its end.
_TAIL = 20
#: The bulk has no more than 2 to this power of cells.
_CELL_BITS = 16
#: A gap of this share of the bulk's range may part outliers from the rest, and must be exact.
_WIDEST_GAP = 0.01
_BLOCK = 1 << 18


def histogram(
    values: Array, weights: Array | None, chosen: Array | None
) -> tuple[Array, Array] | None:
    """The `chosen` values in the tails and the lower ends of the bulk's cells, with their weights.

    None if the values need to be exact, because they are rounded or have a gap.
    """
    values = np.asarray(values, float)
    some = slice(None, None, len(values) // _SAMPLE + 1)
    sample = np.unique(values[some] if chosen is None else values[some][chosen[some]])
    if len(sample) < 10 * _TAIL or sample[_TAIL] <= 0 or resolution(sample) is not None:
        return None
    low_bits, high_bits = sample[[_TAIL, -_TAIL]].view(np.int64).tolist()
    shift = max((high_bits - low_bits).bit_length() - _CELL_BITS, 0)
    # Cells count from 1, and the first and the last hold the tails. Cell 0 takes the unchosen.
    first = low_bits >> shift
    n_cells = (high_bits >> shift) - first + 1
    sums = np.zeros(n_cells + 1)
    in_tails = []
    for start in range(0, len(values), _BLOCK):
        block = slice(start, start + _BLOCK)
        cell = values[block].view(np.int64) >> shift
        cell -= first - 1
        np.clip(cell, 1, n_cells, out=cell)
        if chosen is not None:
            cell *= chosen[block]
        sums += np.bincount(cell, None if weights is None else weights[block], len(sums))
        in_tails.append(start + np.flatnonzero((cell == 1) | (cell == n_cells)))
    occupied = 1 + np.flatnonzero(sums[2:-1])
    bulk = ((first + occupied) << shift).view(float)
    if len(bulk) < 2 or np.diff(bulk).max() > _WIDEST_GAP * np.ptp(bulk):
        return None
    tails = np.concatenate(in_tails)
    of_tails = np.ones(len(tails)) if weights is None else weights[tails]
    return np.append(bulk, values[tails]), np.append(sums[1 + occupied], of_tails)

"""Many strata, at a cost that is linear in their number.

`separate` searches strata that have nothing but the effects in common.

Shrunken strata borrow strength: each has a common surface, plus a deviation that is penalized. The
parameters stay each stratum's whole surface, so no likelihood or curve knows of this.

- `prior`: the penalty that a common surface and random deviations amount to;
- `elimination`: its equations;
- `shrunken`: the search for the common smoothing, and for how far the strata may differ;
- `heterogeneity`: how far they are found to differ.
"""

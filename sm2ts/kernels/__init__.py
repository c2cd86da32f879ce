"""The sums over records and bins that the likelihoods share.

A likelihood of records needs sums of v, v x and v x x' over every spell in every bin, where x is
the derivative of the log-hazard and v is, say, the expected events. These modules give such sums
without ever holding x for each spell and bin:

- `rows`: the surface's part of the hazard, in each row of the table;
- `effects`: the covariates' part;
- `segments`: the spells, cut where a clock's effect changes;
- `batches`: the spells, a few thousand at a time;
- `values`: the ways to hold their v;
- `sums`, `pairs` and `by_spell`: the sums themselves.
"""

"""From counts in groups to counts on a fine grid.

`composite` is the penalized composite link model of any `grouped_counts`, which may be `labelled`
and have `exposure`. `childhood` says whether they are a whole life, which brings its own
`age_structure` and `dispersion`. A fit gives a `life_table`, and may raise `doubts`.

A hazard model with age groups uses it in one of two ways. The paper's `two_step` ungroups the
tables first. The joint way ungroups only the `entry_ages`, and fits a `mixture` over the ages, with
its own `information`.
"""

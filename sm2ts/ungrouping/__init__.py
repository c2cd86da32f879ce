"""From counts in groups to counts on a fine grid.

`composite` is the penalized composite link model of any `grouped_counts`. A hazard model with age
groups uses it in one of two ways. The paper's `two_step` ungroups the tables first. The joint way
ungroups only the `entry_ages`, and fits a `mixture` over the ages, with its own `information`.
"""

"""The ways in which events and ages can be observed. `design.scheme` lists what each may change.

Of events: `exact`, `intervals` and `excess`. Of ages: the two in `age_groups`.
"""

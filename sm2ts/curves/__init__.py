"""From a fit and a request to a tidy frame of hazards, survival or incidence.

The `evaluator` carries out a `request`. It works out for whom (`settings`, `rows`) and where
(`points`) curves are wanted, and puts that into `Profiles`. `gradients` gives each profile's value
of one of the `quantities`, with its gradient; `uncertainty` adds the errors; `frames` lays all out.
"""

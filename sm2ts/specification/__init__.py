"""From the user's table, or formula and records, to a design and its sample.

`build` runs the steps: it takes the records in, counts them in `bins`, chooses each cause's
`surfaces` and their `knots`, `describe`s the result, and adds the `covariates`.
"""

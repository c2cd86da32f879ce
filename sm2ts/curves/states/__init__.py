"""State probabilities and time in each state.

Probability flows through the states as masses on the nodes of one `grid` of time. `stays` has how
the mass that enters a state leaves it, and `flows` follows it through all states. The `integrator`
chooses the grid for a request, and the `evaluator` carries the request out.
"""

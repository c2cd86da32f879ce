"""What the solver maximizes. Each gives a deviance, a score and an information matrix."""

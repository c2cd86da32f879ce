"""What the solver maximizes: each gives a deviance, a score and an information matrix."""

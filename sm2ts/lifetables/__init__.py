"""A population's death rates, and the estimates that need them but no model."""

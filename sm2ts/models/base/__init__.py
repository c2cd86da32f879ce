"""What the hazard models share, and the results of their causes."""

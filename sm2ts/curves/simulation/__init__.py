"""Outcomes that are drawn from fitted hazards, in the layout of the user's data."""

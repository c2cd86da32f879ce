"""The records of a multi-state model: from the states' columns to the stays in each state."""

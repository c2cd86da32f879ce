"""The model of one cause, and what all hazard models share."""

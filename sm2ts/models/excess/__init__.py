"""The model of excess hazard."""

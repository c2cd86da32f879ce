"""The model of one cause."""

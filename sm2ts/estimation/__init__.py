"""From a design and a sample to one immutable fit."""

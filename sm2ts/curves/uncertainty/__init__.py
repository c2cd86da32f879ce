"""The errors of curves: their intervals, the scales and draws behind those, and pooling."""

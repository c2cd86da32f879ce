"""The parts that a log-hazard is the sum of. Each kind is one file."""

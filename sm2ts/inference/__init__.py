"""What is asked of a finished fit: tests of its terms, checks against its data, the bootstrap."""

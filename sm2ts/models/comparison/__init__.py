"""Comparing fits of the same data: by information criteria, and by their likelihood ratio."""

"""Curves along given spells, whose covariates change."""

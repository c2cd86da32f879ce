"""What hazard models and the composite link model share: Poisson counts, and their estimate."""

"""What the hazard models share. Their results have two layers:

- `CurveResults` has the curves, the effects and their plots. The bootstrap's results stop there.
- `HazardResults` adds what needs the fit itself: tests, checks and the bootstrap.
"""

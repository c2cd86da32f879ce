"""How well risks predict what happened.

The `outcomes` of some people are set beside their `risks`, from a fit or from `folds` that left
them out. Together they are a `forecast`. `censoring` weights the people whose outcome is known, and
from those weights come the `scores` and the `calibration`.
"""

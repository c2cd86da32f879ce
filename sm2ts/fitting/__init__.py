"""From a design and its sample to one immutable `HazardFit`.

The `driver` finds the `optima` of all causes, refits them if the `bin_times` must move, and gives
them their `covariance`, which may be a `sandwich`.
"""

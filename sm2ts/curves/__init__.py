"""From a fit and a request to a tidy frame of hazards, survival or incidence."""

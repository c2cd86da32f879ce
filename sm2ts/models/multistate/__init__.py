"""The model of several states, with an ordinary fit for each transition."""

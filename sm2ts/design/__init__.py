"""The values that describe a hazard model before it is fitted.

A `Design` says what the model is, and a `Sample` holds its data. The design's `Scheme` says how the
events and the ages were observed. From these, a `CauseModel` states one cause's likelihood.
"""

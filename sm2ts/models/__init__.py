"""The statsmodels face: classes that check arguments and label results.

Each model has a folder with its `model` and its `results`. What the hazard models share is in
`base`, and what the subclasses of statsmodels' GLM share is in `glm`.
"""

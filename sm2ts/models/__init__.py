"""The statsmodels face: classes that check arguments and label results."""

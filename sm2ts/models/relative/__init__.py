"""The model of relative mortality, and the SMR without a model."""

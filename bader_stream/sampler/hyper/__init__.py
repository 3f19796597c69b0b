"""The hyperparameters' side of a chain, in plain Python."""

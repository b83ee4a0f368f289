"""Choosing hyperparameters, for each series or for a panel."""

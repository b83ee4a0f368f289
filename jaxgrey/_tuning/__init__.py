"""Choosing hyperparameters, and scoring forecasts of the past."""

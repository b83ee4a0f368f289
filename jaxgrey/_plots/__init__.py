"""Plots of fits and forecasts."""

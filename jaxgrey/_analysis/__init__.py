"""Tuning, uncertainty and evaluation, built from fit and forecast."""

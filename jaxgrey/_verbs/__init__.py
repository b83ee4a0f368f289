"""Checks a call, and answers it: fit, forecast, diagnose, intervals, backtests and summaries."""

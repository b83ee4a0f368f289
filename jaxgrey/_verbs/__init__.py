"""Checks a call, and answers it: fit, forecast, diagnose, intervals and summaries."""

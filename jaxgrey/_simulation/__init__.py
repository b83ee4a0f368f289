"""Known systems, their noisy observations, and studies of estimators."""

"""Models as pure functions of one series. Nothing here knows of batches, blocks or NumPy input."""

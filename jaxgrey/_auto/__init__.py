"""`Auto`: the statistics of a series, the learnt rules that turn them into a blend of grey models, and the model."""

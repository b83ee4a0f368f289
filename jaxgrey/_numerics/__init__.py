"""Small numerical routines for one series, shaped so that `vmap` makes the batch the vector axis."""

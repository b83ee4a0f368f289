"""Runs any function of one series over a batch. All that leans on unstable parts of JAX or XLA is here."""

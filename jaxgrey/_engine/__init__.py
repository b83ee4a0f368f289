"""Runs any function of one series over a batch: checks, precision, padding, blocks, threads and devices."""

"""What can be asked about one series, as pure JAX functions that know nothing of batches."""

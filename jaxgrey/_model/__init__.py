"""What a model is, how it declares its options, and what can become of a series."""

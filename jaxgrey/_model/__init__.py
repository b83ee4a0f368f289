"""What a model is: the protocol, a series, options and statuses."""

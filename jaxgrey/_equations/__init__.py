"""The families of models. Each defines how to build the regression of one series, solve it, and evaluate the result."""

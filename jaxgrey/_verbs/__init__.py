"""The public verbs and their results. Each checks its input, maps one function over the series, and reports."""

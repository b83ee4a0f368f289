"""The public verbs and their results. Each reads a call, asks a question of every series, and reports."""

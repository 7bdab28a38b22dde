"""The questions a model answers, one to a file."""

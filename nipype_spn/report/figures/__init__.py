"""Each figure of the report, as a function from a model's results to a matplotlib figure."""

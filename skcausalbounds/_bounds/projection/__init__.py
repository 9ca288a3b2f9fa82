"""Whether a model can produce a table, and the nearest table that it can."""

"""The estimator, with the ways of fitting it, its sensitivity analyses and its storage."""

"""Public functions around the estimator: where bounds come from, and what if they are wrong."""

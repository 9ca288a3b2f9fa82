"""The estimator's parameters, checked and typed."""

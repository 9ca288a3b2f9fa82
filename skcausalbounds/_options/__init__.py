"""The estimator's parameters, checked alone and in combination."""

"""Probabilistic bias analysis: the effect under draws from priors on the accuracies."""

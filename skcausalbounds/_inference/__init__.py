"""Sampling error: misfit, the bootstrap and confidence regions. Arrays only."""

"""Confidence intervals: from the bootstrap, from influence values, and from exact regions."""

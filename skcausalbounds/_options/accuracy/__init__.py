"""Ways to state the proxy's accuracy as ``lower_P`` and ``upper_P``."""

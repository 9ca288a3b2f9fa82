"""A validated subsample: `design` has its class, and the other files its mathematics."""

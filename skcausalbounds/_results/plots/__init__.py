"""The displays that draw a finished result. `skcausalbounds.plotting` makes them public."""

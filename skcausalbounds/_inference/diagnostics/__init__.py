"""Checks of whether a learned adjustment worked: held-out fit, balance and remaining bias."""

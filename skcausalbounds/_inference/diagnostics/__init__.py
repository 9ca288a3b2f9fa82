"""Checks of whether a learned adjustment worked: balance, and a test for remaining bias."""

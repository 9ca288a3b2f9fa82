"""Tests of whether a sample could have come from the model."""

"""Read data files as people save them.

A reader streams the needed columns into a tally of distinct raw rows. Only then are the values
interpreted, so that every decision is taken once, on the whole file.
"""

from .data import Data, read_data, read_matrix
from .header import Wanted
from .source import Reading

__all__ = ["Data", "Reading", "Wanted", "read_data", "read_matrix"]

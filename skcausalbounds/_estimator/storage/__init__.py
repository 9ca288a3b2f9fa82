"""A result as plain data with a format version, and the way up from older formats."""

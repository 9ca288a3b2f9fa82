"""Routes without LPs, for a confounder with two classes."""

"""A finished fit in the user's labels: what summaries, reports and displays read."""

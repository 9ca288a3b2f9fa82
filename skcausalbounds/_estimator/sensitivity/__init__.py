"""What if the assumptions are wrong: other bounds on the proxy, or a continuous confounder."""

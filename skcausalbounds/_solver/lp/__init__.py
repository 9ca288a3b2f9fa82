"""Linear programmes: compiled from cvxpy, solved, and bounded from their duals."""

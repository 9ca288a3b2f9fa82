"""``learner="auto"``: a penalised logistic model of curves, products, and boxes found by trees.

Its fitted state is plain arrays, so a stored fit does not depend on any library's version.
"""

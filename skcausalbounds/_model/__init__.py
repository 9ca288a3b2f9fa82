"""What each model says about the latent table, as constraints on arrays.

Axes are single letters everywhere: ``z`` exposure proxy, ``x`` treatment, ``y`` outcome,
``w`` proxy and ``u`` confounder. A *cell* is one ``(z, x, y)``. A *table* holds the
probabilities ``[z, x, y, w]`` of one stratum, and a *latent table* those of ``[z, x, y, u]``.
"""

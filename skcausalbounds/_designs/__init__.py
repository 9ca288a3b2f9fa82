"""Study designs: how the rows make a table, and how they were drawn. A file for each.

Every design reweights rows or cells, so they combine in one order, which `design` keeps. Nothing
below this layer knows of them.
"""

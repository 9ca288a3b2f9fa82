"""Study designs: how the rows were drawn and observed. Each is one class; see `base.Design`.

Every design reweights rows or cells, so they combine in the order of `study.DESIGNS`. Nothing below
this package knows of them: each leaves a table that is bounded like a cohort's.
"""

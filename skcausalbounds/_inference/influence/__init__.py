"""The bounds of many rows' tables, and their influence functions.

At an optimum, each cell's split by class is a linear function of the cell's split by proxy level,
for as long as the same constraints bind. Holding that function fixed gives the bound's gradient,
by the envelope theorem, and serves any nearby table with an error of second order. So only some
hundreds of *representative* tables are searched, and every row borrows the nearest one's function.

Tables here have the axes (x, y, w): there is no second proxy.
"""

"""Reads tables from files and from pandas, in three layers.

The table: `layout` finds the header and rows of a file, `cells` reads one cell, and `table` gives
the columns of a file or a pandas table.

Its times: `dates` reads dates and periods, and `times` finds the columns that hold them.

The readers: `reports`, `series`, `patches`, `matrices` and `movements`.
"""

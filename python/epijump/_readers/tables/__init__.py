"""Reads tables from files and from pandas, in three layers.

The table: `layout` finds the header and rows of a file, `cells` reads one cell, `table` gives the
columns, and `sources` makes a Table of a file or a pandas table.

Its times: `dates` reads dates and periods, `times` finds the columns that hold them, and
`report_times` does so for reports, which also cover a length of time.

The readers: `reports`, `series`, `patches`, `matrices` and `movements`.
"""

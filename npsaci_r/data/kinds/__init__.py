"""The kinds of column. Each has the one reader of such columns, and every check that needs no other column.

`data/roles.py` gives each role its kind. A reader refuses what cannot be used, and leaves with the `Source` a warning
of whatever looks wrong but could be right.
"""

"""Standard errors, confidence intervals, bands and tests.

Every estimator returns `Estimates` (estimates.py), which rest on its `Means` (means.py). Sums and differences of
estimates are estimates again. Last of all they are reduced to `Intervals` (intervals.py), which a table can hold.
"""

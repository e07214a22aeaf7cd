"""Whole synthetic studies whose truth is known, and a judge of what the package says about them.

`features.py` is the table from which a seed picks a study. `judge.py` gives one study its verdict, `pooling.py` looks
for small biases over many, and `shrinking.py` cuts a failure down. The package is used only as a user would use it.
"""

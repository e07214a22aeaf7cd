"""Analyses that rest on a trial's randomisation alone: the estimator for few clusters, tests and complier effects."""

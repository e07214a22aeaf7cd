"""Learners of the propensity score that need no R."""

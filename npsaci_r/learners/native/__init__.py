"""Learners that need no R."""

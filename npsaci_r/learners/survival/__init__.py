"""Learners of event and censoring times that need no R."""

"""Learners fit the three nuisance models and return plain arrays."""

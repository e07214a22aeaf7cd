"""Regression terms, the search among them, and the mixed model: what the learners of every outcome share."""

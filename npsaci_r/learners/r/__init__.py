"""Learners that fit in R. Only `session` imports rpy2, and only when a fit is asked for."""

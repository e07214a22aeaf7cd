"""Fitting the nuisance models of one fold."""

"""Policies turn a fitted treatment model into count tables and observed weights."""

"""The tables that a user can ask a result for."""

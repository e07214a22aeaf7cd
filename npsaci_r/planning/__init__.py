"""The size and power of a trial, before it is run."""

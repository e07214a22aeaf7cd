"""Scripts for those who work on the package. They are not installed."""

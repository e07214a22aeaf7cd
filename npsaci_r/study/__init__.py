"""What was asked of which data, and whether those data can answer it."""

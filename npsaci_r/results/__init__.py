"""What a user reads: the result, its diagnostics, figures and files."""

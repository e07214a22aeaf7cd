"""What can be read, but looks wrong. Each function returns its notices, and none for ordinary data."""

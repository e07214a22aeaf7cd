"""The three estimators. Each takes a Study and returns its Estimates."""

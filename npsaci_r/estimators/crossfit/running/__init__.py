"""Running the folds of every split, here or on workers, and gathering their results."""

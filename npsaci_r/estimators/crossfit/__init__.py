"""From a Cohort to cluster scores, one (split, fold) task at a time."""

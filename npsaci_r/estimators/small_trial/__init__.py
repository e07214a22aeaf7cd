"""The estimator for a trial with few clusters: a regression of the clusters' means."""

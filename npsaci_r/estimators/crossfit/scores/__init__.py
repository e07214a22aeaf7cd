"""The paper's estimating function: each cluster's score."""

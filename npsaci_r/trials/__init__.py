"""What a trial's randomisation adds to any estimator: randomisation tests, and the effect on uptake."""

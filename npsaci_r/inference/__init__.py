"""Standard errors, limits, bands and tests. Inference sees scores only."""

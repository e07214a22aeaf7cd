"""Whether the data hold the exposures that an estimand needs (positivity), judged without any fit."""

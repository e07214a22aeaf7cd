"""The plainest estimates: weighted means and Kaplan-Meier curves, which use no covariate and no model."""

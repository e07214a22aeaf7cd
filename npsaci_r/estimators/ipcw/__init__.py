"""The parametric IPCW estimator, with which the cross-fitted one is compared."""

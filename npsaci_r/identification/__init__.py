"""Whether the data can answer what is asked. These checks need no fit, and run before every estimator."""

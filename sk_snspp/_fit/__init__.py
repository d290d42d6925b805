"""From a model, its parameters and a table to fitted attributes; it knows no estimator."""

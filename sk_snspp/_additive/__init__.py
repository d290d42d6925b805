"""Additive models: a basis for a raw table, on which the linear models are fitted."""

"""Fits at many settings: paths, cross-validation and the trials of a step-size study."""

"""The scikit-learn face: validation, labels, fitted attributes, paths and cross-validation."""

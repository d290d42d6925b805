"""The numerical engine, which knows nothing of scikit-learn."""

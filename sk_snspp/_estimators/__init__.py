"""The estimators at one strength, and what every fitted model can do."""

"""What the engine asks of a loss, which is pointwise in the predictions and unaware of X."""

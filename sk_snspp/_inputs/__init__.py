"""Checks of parameters and data, and the way of checked data into a `Dataset`."""

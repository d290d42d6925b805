"""Tweedie regression with a log link: Poisson at power 1, and gamma at power 2."""

"""The Newton systems, and the ways to solve them."""

"""Methods, each of which advances a point by one iteration."""

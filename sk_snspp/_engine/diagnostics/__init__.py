"""What a point says of its problem: whether it is solved, has an optimum, or holds signal."""

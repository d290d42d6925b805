"""A batch's matrix as Newton's method reads it, by storage."""

"""The primal method, and an object for each choice that its iteration makes."""

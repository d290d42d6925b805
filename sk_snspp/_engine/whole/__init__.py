"""The compiled solver, which works on its own on a copy of all rows."""

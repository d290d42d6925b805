"""Newton's method on sparse rows in place, whose steps are found by sweeps over the rows."""

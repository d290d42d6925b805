"""Where a fit starts: from scratch, from an earlier fit, or from the last point of a path."""

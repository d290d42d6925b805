"""`partial_fit`: a fit to a bounded sample of the rows so far, or a proximal step per chunk."""

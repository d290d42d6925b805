"""`partial_fit`: an implicit step per chunk, from running statistics."""

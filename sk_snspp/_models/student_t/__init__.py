"""Student-t regression."""

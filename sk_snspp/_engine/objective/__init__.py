"""A loss, a penalty and their certificate, all compiled; none of them knows X."""

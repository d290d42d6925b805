"""The certificate: a duality gap, or else a first-order residual."""

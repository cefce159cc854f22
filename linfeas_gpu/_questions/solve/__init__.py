"""`solve`: a point, or a proof that there is none."""

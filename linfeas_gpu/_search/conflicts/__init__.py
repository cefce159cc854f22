"""From a certificate to one with fewer members."""

"""What users hold: problems and the answers to them."""

"""`verify`: a second look at an answer, which trusts none of its numbers."""

"""One matrix and many cases, which lie along the first axis of every array."""

"""The matrices that need no backend: dense arrays of any library, and products alone."""

"""What a backend may offer beside its matrix.

Each service is a small base class that an operator may inherit, and a function that returns the
operator's own version, or else one that works on any matrix.
"""

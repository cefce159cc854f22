"""Direct methods for small systems, on a dense copy on the host. Start at `polytope`."""

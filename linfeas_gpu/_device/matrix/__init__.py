"""What every matrix can do: multiply, sweep, and give its rows, columns and norms."""

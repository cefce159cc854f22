"""Text, pictures and progress bars, made from plain records."""

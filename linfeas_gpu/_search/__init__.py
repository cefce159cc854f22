"""The default method. Start at `schedule`; every other file is one of its stages."""

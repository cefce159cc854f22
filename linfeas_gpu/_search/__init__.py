"""The default method. Start at `scheduler`; `stages` lists what it runs."""

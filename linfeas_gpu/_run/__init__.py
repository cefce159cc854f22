"""One run of a question: its options, its session, and where its rows come from. Start at `run`."""

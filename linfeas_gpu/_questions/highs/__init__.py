"""The two questions for which HiGHS proposes answers: many ends of ranges, and whole numbers."""

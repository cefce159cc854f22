"""HiGHS as a proposer. It runs in a child process, on a scaled copy, and is checked."""

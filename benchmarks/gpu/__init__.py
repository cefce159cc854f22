"""Benchmarks for a GPU. `.ci/gpu` runs them; by hand, from this folder's parent:

python -m gpu.kernels
python -m gpu.solves [GROUP ...]
python -m gpu.agreement DATA

With `--emulate` they run on the tests' emulator, where no time means anything.
"""
